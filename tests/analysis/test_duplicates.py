"""Trials that are identical by construction are told apart from trials that find one optimum."""

import re
from pathlib import Path

import pandas as pd
import pytest
from helpers import run_small, small, write

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.comparison import AlgorithmComparison

NINE = {"problem": {"case": "case9"}, "scenarios": None, "trials": 8}
STEPPED = {"case": "case9", "controls": [{"kind": "vg", "buses": [2], "step": 0.1}]}
CHOICE = {"case": "case9", "controls": [{"kind": "dg", "buses": [4, 5, 8], "p": [9, 9]}]}
FINE_STEPS = {"case": "case9", "controls": [{"kind": "vg", "step": 0.001}]}


def plugin(seed, last="pass"):
    code = f"""import numpy as np
def search(problem, rng):
    own = np.random.default_rng({seed})
    for _ in range(4):
        problem(own.uniform(problem.lower, problem.upper, (10, len(problem.names))))
    {last}
"""
    return str(write("own.py", code))


def test_a_seed_of_its_own_gets_a_notice_and_a_caveat_and_no_significance(cli):
    write("study.yaml", small(**NINE, algorithms=[plugin(1), "dea"], generations=3))
    finished = cli("run", "study.yaml", "--out", "out", "--workers", 1)
    assert re.search("Notice: All 8 trials of own are identical.*'rng'", finished.err)
    assert cli("report", "out").status == 0
    conclusion = re.search(
        'class="answer">.*?</div>', Path("out/report.html").read_text(), re.DOTALL
    )
    assert "All 8 trials of own are identical" in conclusion[0]
    assert "ranks best" in conclusion[0] and "significantly" not in conclusion[0]
    pair = pd.read_csv("out/tables/fuel-pairwise.csv").iloc[0]
    assert pd.isna(pair["p"]) and not pair["significant"]
    assert pd.read_csv("out/tables/wilcoxon.csv")["p"].isna().all()
    assert "identical" in Path("out/tables/fuel-costs.tex").read_text()


@pytest.mark.parametrize(
    ("problem", "seed", "said"),
    [
        (NINE["problem"], "rng.integers(2)", "trials of own are identical, so they are only 2"),
        (FINE_STEPS, 1, "All 8 trials of own are identical"),
    ],
)
def test_other_copies_are_noticed(problem, seed, said, caplog):
    run_small(**NINE | {"problem": problem}, algorithms=[plugin(seed)])
    assert said in caplog.text


@pytest.mark.parametrize(
    ("problem", "last"),
    [
        (NINE["problem"], "problem([134.3, 94.2, 1.09, 1.09, 1.08])"),
        (STEPPED, "pass"),
        (CHOICE, "pass"),
    ],
)
def test_reaching_one_optimum_is_no_fault(problem, last, caplog):
    algorithms = [plugin("rng.integers(2**32)", last)]
    trials = run_small(**NINE | {"problem": problem}, algorithms=algorithms, population=40).trials
    assert len(trials.drop(columns="trial").drop_duplicates()) == 1
    assert "identical" not in caplog.text


def test_the_others_are_still_tested():
    write("corner.py", "def search(problem, rng):\n    problem(problem.upper)\n")
    write("guess.py", "def search(problem, rng):\n    problem(problem.lower + rng.random())\n")
    run_small(**NINE, algorithms=["corner.py", "guess.py", "pso"], constraints="feasibility")
    comparison = AlgorithmComparison(ResultsFolder(Path("out")), "fuel")
    assert comparison.conclusion()[1].endswith("pso is significantly ahead of guess.")
    assert comparison.caveats[0].startswith("All 8 trials of corner are identical")
