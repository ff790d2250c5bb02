"""What the base classes promise to a new kind, shown on kinds that are made up here."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from helpers import NINE, formulation, loaded, on_nine

import matbridge
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.kinds import ExpansionSpec, PiecewiseSmoothCost
from matbridge.problem.base.operating_points import CaseChanges, OperatingPoint
from matbridge.problem.evaluator import OpfEvaluator
from matbridge.problem.registry import TERM_KINDS
from matbridge.problem.spec import ProblemSpec
from matbridge.problem.terms.network import Loss

POINT = np.array([[163, 85, 1.04, 1.025, 1.025]])
LEVELS = {0.8: 0.2, 0.9: 0.3, 1.0: 0.5}


class SquaredLoss(Loss):
    def cost(self, solution):
        return PiecewiseSmoothCost(solution.flows.loss() ** 2)


class LoadLevels(ExpansionSpec):
    """Three weighted loads in one period, with one decision."""

    def expand(self, context):
        points = [
            OperatingPoint(weight=weight, changes=CaseChanges([CaseEntry("pd", 4)], [90 * level]))
            for level, weight in LEVELS.items()
        ]
        return replace(context, operating_points=points)


@pytest.fixture
def load_levels(monkeypatch):
    monkeypatch.setattr(ProblemSpec, "expansions", property(lambda _: [LoadLevels()]))


def test_a_subclass_does_not_inherit_a_kernel_for_another_formula(monkeypatch, python_engine):
    monkeypatch.setitem(TERM_KINDS, "squared_loss", SquaredLoss)
    loss, squared = (
        loaded(NINE, name, engine=python_engine.name)(POINT) for name in ("loss", "squared_loss")
    )
    assert squared == pytest.approx(loss**2)


def test_a_term_without_an_octave_version_fails_before_the_search(monkeypatch):
    monkeypatch.setitem(TERM_KINDS, "squared_loss", SquaredLoss)
    with pytest.raises(matbridge.MatbridgeError, match="cannot verify the term squared_loss"):
        on_nine(objectives="squared_loss", verify=True)
    assert not Path("out").exists()
    assert len(on_nine(objectives="squared_loss").trials) == 2


@pytest.mark.parametrize("objective", ["valve_point + 3*loss", "voltage_deviation"])
def test_weighted_operating_points_share_one_decision(objective, python_engine, request):
    keys = NINE | {"generators": {1: {"valve_point": {"d": 150, "e": 0.063}}}}
    expected = sum(
        weight * loaded(keys | {"buses": {5: {"pd": 90 * level}}}, objective)(POINT)
        for level, weight in LEVELS.items()
    )
    request.getfixturevalue("load_levels")
    evaluator = OpfEvaluator(formulation(keys, objective), python_engine)
    assert evaluator.names == ("pg_2", "pg_3", "vg_1", "vg_2", "vg_3")
    assert evaluator.evaluate(POINT.copy()).cost[0] == pytest.approx(expected)
    functions = evaluator.evaluate_smooth(POINT)
    total = functions.smooth + sum(rows.max(axis=0) for rows in functions.maxima)
    assert total == pytest.approx(expected)


@pytest.mark.usefixtures("load_levels")
def test_weighted_operating_points_are_not_taken_for_hours():
    with pytest.raises(matbridge.InputError, match="a ramp lies between two hours"):
        loaded(NINE | {"generators": {1: {"ramp": 5}}})
    with pytest.raises(matbridge.MatbridgeError, match="cannot verify base cases that share a"):
        on_nine(verify=True)


@pytest.mark.usefixtures("load_levels")
def test_the_relaxation_weights_the_operating_points_too():
    cost = loaded(NINE)([128, 90, 1.09, 1.09, 1.09])
    assert 0.99 * cost < matbridge.bound(NINE)["lower_bound"][0] <= cost
