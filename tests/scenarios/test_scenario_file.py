"""Reducing a user's own samples."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from helpers import mutations, run_small, write
from hypothesis import given

# There are two clusters. The middle of each is kept, with the probabilities 3/5 and 2/5.
CLEAN = "load_percent,wind_mw\n60,10.5\n61,10.5\n63,10.5\n95,40\n95,40\n"
SAME = {
    "semicolons": CLEAN.replace(",", ";").replace(".", ","),
    "tabs": CLEAN.replace(",", "\t"),
    "title and comment": "Samples, 2024\n\n" + CLEAN.replace("60", "# measured\n60"),
    "spelling": CLEAN.replace("load_percent,wind_mw", " Load percent, WIND-MW").encode("utf-16"),
    "exponents": re.sub(r"(?m)^(.)(.),", r"\1.\2E+01,", CLEAN),
    "per cent": CLEAN.replace("95,", "95%,"),
    "pandas index": pd.read_csv(io.StringIO(CLEAN)).to_csv(),
    "numbers and dates": pd.read_csv(io.StringIO(CLEAN))
    .assign(Scenario=[5, 1, 900, 2, 3], day=[f"2024-01-0{k}" for k in range(1, 6)], note="a")
    .to_csv(index=False),
    "probabilities": "probability,load_percent,wind_mw\n.2,60,10.5\n.2,61,10.5\n20%,63,10.5\n"
    "0.4,95,40\n0,500,500\n",
    "weights": "load_percent,wind_mw,weight\n60,10.5,5\n61,10.5,5\n63,10.5,5\n95,40,10\n",
}


def reduced(cli, text, *flags):
    status, out, err = cli("scenarios", write("samples.csv", text), *flags)
    assert status == 0, err
    return pd.read_csv(io.StringIO(out))


@pytest.mark.parametrize("form", ["clean", *SAME])
def test_two_clusters_leave_two_scenarios(form, cli):
    table = reduced(cli, SAME.get(form, CLEAN), "--keep", 2)
    assert list(table) == ["scenario", "load_percent", "wind_mw", "probability"]
    assert table.to_numpy() == pytest.approx(np.array([[1, 61, 10.5, 0.6], [2, 95, 40, 0.4]]))


@pytest.mark.parametrize("reduction", ["weighted", "paper"])
def test_the_likelier_of_two_neighbours_is_kept(reduction, cli):
    for first, second, kept in ((0.1, 0.6, -1), (0.6, 0.1, -2)):
        text = f"price,probability\n-2,{first}\n-1,{second}\n50,0.3\n"
        table = reduced(cli, text, "--keep", 2, "--reduction", reduction)
        assert table["price"].tolist() == [kept, 50]
        assert table["probability"].tolist() == pytest.approx([0.7, 0.3])


def test_units_do_not_change_the_choice(cli):
    sample = pd.DataFrame(np.random.default_rng(1).normal(size=(80, 3)), columns=list("abc"))
    plain = reduced(cli, sample.to_csv(index=False))
    scaled = reduced(cli, (sample * [1, 1024, 1]).assign(constant=0.1).to_csv(index=False))
    assert len(plain) == 25 and scaled[["a", "probability"]].equals(plain[["a", "probability"]])


def test_the_output_is_a_problems_scenario_file(cli):
    samples = pd.read_csv(io.StringIO(CLEAN)).assign(solar_mw=7).to_csv(index=False)
    assert cli("scenarios", write("s.csv", samples), "--keep=2", "--out=two.csv").status == 0
    problem = {"extends": "castanon2024", "scenarios": "two.csv"}
    trials = run_small(problem=problem, scenarios=1).trials
    assert (trials["pg_5"] <= 10.5).all()


@pytest.mark.parametrize(
    ("text", "flag", "message"),
    [
        (CLEAN, "--keep=6", "has 5 samples. Keep 1 to 5"),
        (CLEAN, "--keep=0", "Keep 1 to 5"),
        (CLEAN, "--reduction=weigthed", "Did you mean 'weighted'"),
        (CLEAN.replace("61,10.5", "61,"), "", "line 3, column wind_mw: the cell is empty"),
        (CLEAN.replace("60,10.5", "60,n/a"), "", "line 2, column wind_mw: 'n/a'"),
        ("a,b\n1,5 MW\n2,6 MW\n", "", "line 2, column b: '5 MW'"),
        (CLEAN.replace("63", "0.63"), "", "line 4, column load_percent: .*Write 70"),
        (CLEAN.partition("\n")[2], "", "no header"),
        ("a,probability\n1,0.5\n2,0.4\n", "", "sums to 0.9"),
        ("a,probability\n1,1.5\n2,-0.5\n", "", "line 3, column probability: -0.5 is negative"),
        (CLEAN.replace("60,", "per cent,MW\n60,"), "", "line 2, column load_percent: 'per cent'"),
        (CLEAN + "374,111.5\n", "", "line 7: this row is the total"),
        ("a,a\n1,2\n", "", "two columns are named a"),
        ("probability\n1\n", "", "no column of samples"),
        ("a\n" + "1\n" * 20_001, "", "line 20002: .*limit is 20,000"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_name_their_place(text, flag, message, cli):
    status, out, err = cli("scenarios", write("samples.csv", text), *flag.split())
    assert (status, out) == (2, "") and re.search(message, err), err


@given(mutations(SAME["probabilities"].encode()))
def test_a_mutated_file_gives_scenarios_or_our_error(cli, data):
    status, out, err = cli("scenarios", write("samples.csv", data))
    if status:
        assert status == 2 and "samples.csv" in err
    else:
        assert pd.read_csv(io.StringIO(out))["probability"].sum() == pytest.approx(1)
