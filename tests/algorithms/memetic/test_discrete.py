import numpy as np
import pytest
import yaml
from helpers import ROOT, run_small

import matbridge

TRIAL = {"algorithms": "memetic", "scenarios": None, "generations": None, "trials": 1}


def trial(problem, evaluations, **keys):
    return run_small(**TRIAL, problem=problem, evaluations=evaluations, **keys).trials.iloc[0]


def stepped(name, step):
    taps = {"kind": "tap", "bounds": [0.9, 1.1], "step": step}
    return {"case": name, "controls": [{"kind": "pg"}, {"kind": "vg"}, taps]}


@pytest.mark.octave
@pytest.mark.parametrize(
    ("problem", "optimum"),
    [("siting33", 0.0714572), ("siting69", 0.0694260), ("reconfiguration33", 0.1395513)],
)
def test_choices_reach_the_optimum_found_by_enumeration(problem, optimum):
    row = trial(problem, 6000, objectives="loss")
    assert row["success"]
    assert row["cost"] == pytest.approx(optimum, rel=1e-4)


def test_placed_devices_beat_the_best_of_one_of_each():
    assert trial("ieee30-facts", 15_000, objectives="fuel")["cost"] < 800.0323


def test_the_other_controls_adapt_to_the_rounded_ones():
    """Continuous taps reach 41685.02. Merely rounding those to coarse steps breaks limits."""
    problem = stepped("case57", 0.025)
    row = trial(problem, 3000)
    counts = (row.filter(regex="^tap_").to_numpy(float) - 0.9) / 0.025
    np.testing.assert_allclose(counts, counts.round(), atol=1e-9)
    assert matbridge.evaluate(problem, row.to_frame().T, engine="scipy")["violations"][0] == ""
    assert 41685 < row["cost"] < 41700


def test_steps_are_chosen_together():
    """Continuous taps reach 41666.01. Rounding each tap on its own ends above 41676."""
    problem = yaml.safe_load((ROOT / "cases" / "ieee57.yaml").read_text())
    for control in problem["controls"]:
        control |= {"step": 0.05} if control["kind"] == "tap" else {}
    assert trial(problem, 1500, objectives="fuel", population=100)["cost"] < 41675


@pytest.mark.parametrize("evaluations", [500, 800, 1200])
def test_a_budget_that_ends_early_still_gives_a_feasible_point_on_the_steps(evaluations):
    row = trial(stepped("case57", 0.0125), evaluations, population=20)
    assert row["success"]
    assert row["cost"] < 41720
