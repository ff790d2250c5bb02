"""A user's own terms and limits, in .m files and in Python."""

from pathlib import Path

import numpy as np
import pytest
from helpers import plain_octave, run_small, uniform, write
from scipy.io import savemat

import matbridge

HEAT = """function f = heat(results)
define_constants;
f = sum(real(get_losses(results))) + results.gen(2, VG) + results.bus(5, BS) + offset();
"""
CAP = "function c = cap(results)\nc = [results.gen(2, 2) - 120; results.bus(9, 8) - 1.05];\n"
CONTROLS = [
    {"kind": "pg"},
    {"kind": "vg"},
    {"kind": "qc", "buses": [5], "bounds": [0, 9], "model": "shunt"},
]
OWN = {
    "case": "case9",
    "controls": CONTROLS,
    "terms": {"heat": "lib/heat.m"},
    "limits": {"cap": "cap.m"},
    "objectives": {"both": "fuel + 3*heat"},
}
PYTHON = "def heat(results):\n    return results['branch'][:, [13, 15]].sum()\n"


@pytest.fixture(autouse=True)
def _files():
    write("lib/heat.m", HEAT)
    write("lib/offset.m", "function f = offset()\nf = 7;\n")
    write("cap.m", CAP)
    write("mine.py", PYTHON)


@pytest.mark.octave
def test_a_term_gets_the_solved_case_and_the_export_takes_it_along(cli):
    plain = matbridge.load_problem({"case": "case9", "controls": CONTROLS}, "loss", engine="scipy")
    points = uniform(plain, 6, np.random.default_rng(1))
    loss = plain.evaluate(points)["cost"]
    with matbridge.load_problem(OWN, "heat", engine="numba") as problem:
        table = problem.evaluate(points)
        fitness = problem(points)
    np.testing.assert_allclose(table["cost"], loss + points[:, 3] + points[:, 5] + 7, rtol=1e-8)
    assert (
        table["violations"]
        .str.contains("cap(1) above 0", regex=False)
        .equals(table["cost"].notna() & (points[:, 0] > 120))
    )
    assert cli("export", write("own.yaml", OWN), "--objective=heat", "--out=.").status == 0
    savemat("points.mat", {"X": points})
    script = (
        "load problem.mat; load points.mat; for x = X', disp(matbridge_objective(x, problem)); end"
    )
    printed = plain_octave(f"format long; {script}")
    np.testing.assert_allclose(np.array(printed.split(), dtype=float), fitness, rtol=1e-6)


@pytest.mark.octave
def test_a_run_keeps_to_an_own_limit_and_notices_an_edit(caplog):
    keys = {"problem": OWN, "scenarios": None, "algorithms": "memetic", "trials": 1, "verify": True}
    keys |= {"generations": 40}
    results = run_small(**keys)
    assert results.trials["pg_2"].item() == pytest.approx(120, abs=1e-4)
    assert results.verification[["success", "agrees"]].all(axis=None)
    write("lib/offset.m", "function f = offset()\nf = 8;\n")
    with pytest.raises(matbridge.InputError, match=r"'heat' has changed in offset\.m"):
        run_small(**keys)


@pytest.mark.octave
def test_an_error_gives_the_file_and_line():
    write("lib/offset.m", "function f = offset()\n\nf = missing_thing;\n")
    with pytest.raises(matbridge.InputError, match=r"offset\.m, line 3: .*missing_thing"):
        matbridge.evaluate(OWN, [134, 94, 1, 1, 1, 0], engine="scipy")


@pytest.mark.parametrize("given", ["mine.py:heat", lambda r: r["branch"][:, [13, 15]].sum()])
def test_a_python_term_runs_on_workers(given):
    keys = {"algorithms": ["pso", "dea"], "population": 5, "generations": 2, "trials": 1}
    keys |= {"problem": {"case": "case9", "terms": {"Heat": given}}, "objectives": "heat"}
    keys |= {"engine": "scipy", "verify": False}
    trials = matbridge.run(keys, "out", workers=2, progress=False).trials
    loss = matbridge.evaluate({"case": "case9"}, trials, "loss", engine="scipy")["cost"]
    np.testing.assert_allclose(trials["cost"], loss)
    assert len(matbridge.run(keys | {"trials": 2}, "out", workers=1, progress=False).trials) == 4


def test_a_callable_with_other_numbers_is_another_term():
    def run(price):
        problem = {"case": "case9", "terms": {"heat": lambda r: price * r["gen"][0, 1]}}
        run_small(problem=problem, objectives="heat", scenarios=None)

    run(1)
    with pytest.raises(matbridge.InputError, match="'heat' has changed"):
        run(2)


def test_a_report_runs_none_of_a_folders_code():
    write("mine.py", "open('ran', 'w').close()\n" + PYTHON + "    open('ran', 'w')\n")
    write("parent/p.yaml", {"case": "case9", "terms": {"heat": "../mine.py:heat"}})
    problem = {"extends": "parent/p.yaml", "limits": {"low": "mine.py:heat"}, "terms": {}}
    run_small(problem=problem, objectives="heat", scenarios=None)
    Path("ran").unlink()
    assert matbridge.load_results("out").report().exists()
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ({"fuel": "mine.py:heat"}, "name is taken"),
        ({"heat": "hot.m"}, "no file 'hot.m'"),
        ({"heat": "heat"}, r"like heat\.m"),
        ({"heat": "mine.py:hot"}, "hot"),
        ({"heat": lambda results: results["bus"][:, 7]}, "returns 9 numbers"),
        ({"heat": lambda results: None}, "must return real numbers"),
        ({"heat": lambda results: results["gens"]}, "line .*KeyError"),
    ],
)
def test_mistakes_are_explained(terms, message):
    with pytest.raises(matbridge.InputError, match=message):
        matbridge.evaluate(
            {"case": "case9", "terms": terms}, [134, 94, 1, 1, 1], "heat", engine="scipy"
        )


def test_a_python_terms_own_module_is_watched():
    write("mine.py", "def heat(results):\n    import price\n    return price.VALUE\n")
    keys = {"problem": {"case": "case9", "terms": {"heat": "mine.py:heat"}}, "scenarios": None}
    for out, value in (("one", 1), ("two", 2)):
        write("price.py", f"VALUE = {value}")
        assert run_small(out, objectives="heat", **keys).trials["cost"].tolist() == [value] * 2
    with pytest.raises(matbridge.InputError, match="'heat' has changed in price"):
        run_small("one", objectives="heat", **keys)


@pytest.mark.octave
def test_the_export_fails_a_limit_that_is_nan_and_keeps_files_apart(cli):
    write("cap.m", "function c = cap(results)\nc = [-1; NaN];\n")
    problem = {"case": "case9", "limits": {"cap": "cap.m"}}
    assert cli("export", write("a.yaml", problem), "--out=.").status == 0
    call = (
        "load problem.mat; [f, ~, ~, ~, ~, worst] = matbridge_objective([134 94 1 1 1], problem);"
    )
    assert plain_octave(call + "printf('%g %g', f, worst)").split()[-2:] == ["1e+15", "Inf"]
    write("lib/cap.m", CAP)
    problem["limits"]["other"] = "lib/cap.m"
    assert "Rename one" in cli("export", write("a.yaml", problem), "--out=two").err
