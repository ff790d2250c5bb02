"""Median curves, and the share of trials that reach a target."""

import sqlite3
import zlib
from contextlib import closing

import numpy as np
import pytest

from matbridge.analysis.statistics.comparison import AlgorithmComparison
from matbridge.analysis.statistics.convergence import convergence, find_target

HISTORIES = [
    [[10, 130, 0], [20, 100.05, 0], [30, 100, 0]],
    # It is below the target at first, but only with a penalty.
    [[10, 90, 60], [20, 120, 0], [30, 100.09, 0]],
    # It stops early.
    [[10, 140, 0], [20, 101, 0]],
    # It reaches the target, and then leaves it for a point that fails.
    [[10, 100, 0], [20, 99, 0.5], [30, 99, 0.5]],
    [[10, np.nan, np.inf], [20, np.nan, np.inf], [30, 200, 0]],
]


def test_curves_by_hand(invented):
    results = invented({"a": [100, 100.09, 101, -99, 200]})
    with closing(sqlite3.connect("out/results.sqlite")) as database, database:
        for trial, rows in enumerate(HISTORIES, 1):
            packed = zlib.compress(np.array(rows, dtype="<f8").T.tobytes())
            database.execute("UPDATE histories SET numbers = ? WHERE trial = ?", (packed, trial))
    comparison = AlgorithmComparison(results, "fuel")
    curves = convergence(comparison, "a", find_target(comparison, 0.1).cost)
    assert curves.evaluations.tolist() == [10, 20, 30]
    assert curves.penalised.tolist() == [140, 101, 100.09]
    assert curves.reached.tolist() == [0, 20, 40]


def test_the_target_lies_above_the_best_known_cost_or_else_the_lowest(invented):
    def target(costs, references=()):
        return find_target(AlgorithmComparison(invented(costs, references=references), "fuel"), 1)

    assert target({"a": [300, 200, -5]}).cost == 202
    assert target({"a": [300]}, [("fuel", 1, "best_known", "", -100)]).cost == pytest.approx(-99)
    assert target({"a": [-5]}) is None
