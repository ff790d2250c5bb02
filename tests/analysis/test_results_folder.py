"""The plain files of a results folder."""

import os
from pathlib import Path

import pandas as pd
import pytest
from helpers import run_small, small, write

NINE = {"problem": {"case": "case9"}, "scenarios": None}


@pytest.mark.parametrize("name", ["trial", "algorithm", "pg_2"])
def test_no_objective_overwrites_a_column_of_the_front(name):
    objectives = {name: "fuel", f"{name}_cost": "loss"}
    results = run_small(
        problem={"case": "case9", "objectives": objectives},
        scenarios=None,
        objectives=list(objectives),
        algorithms={"name": "nsga2", "pareto": True},
    )
    front = pd.read_csv("out/front.csv")
    assert set(front["trial"]) == {1, 2} and set(front["algorithm"]) == {"nsga2"}
    assert front["pg_2"].max() <= 300 < front[f"{name}_cost_"].min()
    assert front[f"{name}_cost"].max() < 20
    pd.testing.assert_frame_equal(results.front, front, check_dtype=False)
    assert pd.read_csv("out/indicators.csv")["trial"].tolist() == [1, 2]


def test_a_run_goes_on_while_excel_holds_its_files(cli, monkeypatch):
    def run(trials):
        write("study.yaml", small(**NINE, trials=trials))
        return cli("run", "study.yaml", "--out", "out", "--workers", 1)

    def replace_as_on_windows(source, target, replace=os.replace):
        if Path(target).name in ("trials.csv", "fuel-costs.csv", "fuel-solution.pdf"):
            raise PermissionError(13, "Access is denied", str(source))
        replace(source, target)

    run(1)
    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", replace_as_on_windows)
        finished = run(3)
        reported = cli("report", "out")
    assert finished.status == 0 and "trials.csv cannot be replaced" in finished.err
    assert reported.status == 0 and reported.err.count("cannot be replaced") == 2
    assert len(pd.read_csv("out/trials.csv")) == 1 and not list(Path("out").rglob("*.partial"))
    assert pd.read_csv("out/summary.csv")["trials"].item() == 3
    assert run(3).status == 0 and len(pd.read_csv("out/trials.csv")) == 3
