"""The table of summary.csv: the statistics of the costs, beside the published values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from matbridge.algorithms.registry import ALGORITHMS, PAPER_ALGORITHMS
from matbridge.problem.definition import ProblemDefinition

PROBLEM_REFERENCES = ("best_known", "lower_bound")
"""The reference values that belong to the problem, and so hold for every algorithm."""
_GROUPS = ["objective", "scenario", "algorithm"]


def summarise(
    trials: pd.DataFrame, definition: ProblemDefinition, algorithms: Mapping[str, Any]
) -> pd.DataFrame:
    """Return a row for each objective, scenario and algorithm.

    The costs' statistics cover only the successful trials, and are NaN if there are none. `std` is
    the sample standard deviation, with the divisor n − 1.
    """
    groups = trials.assign(cost=trials["cost"].where(trials["success"])).groupby(_GROUPS)
    summary = groups.agg(
        trials=("trial", "size"),
        successes=("success", "sum"),
        mean=("cost", "mean"),
        min=("cost", "min"),
        max=("cost", "max"),
        std=("cost", "std"),
        evaluations=("evaluations", "mean"),
    ).reset_index()
    summary.insert(5, "success_rate", 100 * summary["successes"] / summary["trials"])
    position = summary["algorithm"].map({label: k for k, label in enumerate(algorithms)})
    summary = summary.assign(position=position).sort_values(["objective", "scenario", "position"])
    summary = summary.drop(columns="position").reset_index(drop=True)
    names = {label: _published_name(label, entry["name"]) for label, entry in algorithms.items()}
    return _with_references(summary, definition, names)


def _published_name(label: str, kind: str) -> str | None:
    """Return the name under which to look up an algorithm's published costs.

    A built-in algorithm has its own name, whatever its label. A plug-in has its label, but never
    gets the costs of one of the seven algorithms of Castañón et al.
    """
    if kind in ALGORITHMS:
        return kind
    return None if label.lower() in PAPER_ALGORITHMS else label.lower()


def _with_references(
    summary: pd.DataFrame, definition: ProblemDefinition, names: Mapping[str, str | None]
) -> pd.DataFrame:
    """Add the known values. A published cost is infinite if no published trial succeeded."""
    known: dict[tuple[Any, ...], float] = {
        (*reference[:3], reference.algorithm.lower()): np.inf
        if reference.cost is None
        else reference.cost
        for reference in definition.references
    }
    for statistic in dict.fromkeys(reference.statistic for reference in definition.references):
        of_problem = statistic in PROBLEM_REFERENCES
        column = []
        for objective, scenario, label in summary[_GROUPS].itertuples(index=False):
            algorithm = "" if of_problem else names[label]
            column.append(known.get((objective.lower(), scenario, statistic, algorithm), np.nan))
        if not np.isnan(column).all():
            summary[statistic if of_problem else f"published_{statistic}"] = column
    return summary


def cost_format(summary: pd.DataFrame) -> str:
    """Return the format in which to print costs. Costs below 10 get more decimals."""
    return "z.6f" if summary["min"].abs().min() < 10 else "z.4f"
