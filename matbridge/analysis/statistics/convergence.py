"""The convergence of an algorithm's trials: their median curve, and when they reach a target."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import best_trial
from matbridge.analysis.statistics.comparison import AlgorithmComparison
from matbridge.arrays import Floats

DEFAULT_TARGET_PERCENT = 0.1
_CURVE_POINTS = 400
# The CEC competitions count a smaller distance from the optimum as none.
_MIN_TARGET_DISTANCE = 1e-8


class Target(NamedTuple):
    cost: float
    description: str


def find_target(comparison: AlgorithmComparison, percent: float) -> Target | None:
    """Return the cost that lies `percent` above the best known cost, or the best that was found."""
    rows = comparison.summary[comparison.summary["scenario"] == comparison.main_scenario]
    best = rows.reindex(columns=["best_known"])["best_known"].iloc[0]
    source = "the best known cost"
    if pd.isna(best):
        trial = best_trial(comparison.main_trials)
        if not trial["success"] or not np.isfinite(trial["cost"]):
            return None
        best = trial["cost"]
        source = "the lowest cost of these trials"
    cost = best + max(abs(best) * percent / 100, _MIN_TARGET_DISTANCE)
    return Target(cost, f"{percent:g} % above {source}")


class Convergence(NamedTuple):
    """One algorithm's curves in the main scenario. Each has a value for each of `evaluations`."""

    evaluations: Floats
    penalised: Floats
    """The median over the trials of the best candidate's cost plus penalty."""
    penalty: Floats
    """The median of that candidate's penalty."""
    reached: Floats
    """The per cent of the trials that have reached the target."""


def convergence(comparison: AlgorithmComparison, algorithm: str, target: float) -> Convergence:
    """Return the curves of an algorithm. A trial that stopped early keeps its last value.

    A trial reaches the target only if it ends as a success, with a cost of at most `target`.
    """
    key = (algorithm, comparison.objective, comparison.main_scenario)
    histories = comparison.results.histories(key)
    trials = comparison.main_trials[comparison.main_trials["algorithm"] == algorithm]
    arrived = set(trials["trial"][trials["success"] & (trials["cost"] <= target)])
    first = max(history[0, 0] for history in histories.values())
    last = max(history[-1, 0] for history in histories.values())
    lines = max(map(len, histories.values()))
    counts = np.unique(np.linspace(first, last, min(lines, _CURVE_POINTS)).round())
    values = np.empty((2, len(histories), len(counts)))
    arrivals = np.full(len(histories), np.inf)
    for k, (trial, history) in enumerate(histories.items()):
        spent, cost, penalty = history.T
        rows = spent.searchsorted(counts, side="right") - 1
        values[:, k] = cost[rows] + penalty[rows], penalty[rows]
        if trial in arrived:
            # Within a tolerance, a success can have a penalty too.
            is_there = (cost <= target) & (penalty <= penalty[-1])
            arrivals[k] = spent[is_there.argmax() if is_there.any() else -1]
    penalised, penalties = np.median(np.where(np.isnan(values), np.inf, values), axis=1)
    reached = 100 * np.sort(arrivals).searchsorted(counts, side="right") / len(arrivals)
    return Convergence(counts, penalised, penalties, reached)
