"""Statistics per algorithm, objective and scenario, beside the published values."""

from typing import Any

import numpy as np
import pandas as pd

from matbridge.algorithms.registry import ALGORITHMS
from matbridge.opf.definition import Definition

CELL = ["objective", "scenario", "algorithm"]


def summarise(trials: pd.DataFrame, definition: Definition, order: list[str]) -> pd.DataFrame:
    """Costs are over the successful trials, and NaN where there is none."""
    cells = trials.assign(cost=trials["cost"].where(trials["success"])).groupby(CELL)
    summary = cells.agg(
        trials=("trial", "size"),
        successes=("success", "sum"),
        success_rate=("success", "mean"),
        mean=("cost", "mean"),
        min=("cost", "min"),
        max=("cost", "max"),
        std=("cost", "std"),
        evaluations=("evaluations", "mean"),
    ).reset_index()
    summary["success_rate"] = 100 * summary["successes"] / summary["trials"]
    position = summary["algorithm"].map({label: k for k, label in enumerate(order)})
    summary = summary.assign(position=position).sort_values([*CELL[:2], "position"])
    return _with_references(summary.drop(columns="position").reset_index(drop=True), definition)


def cost_format(summary: pd.DataFrame) -> str:
    return ".6f" if summary["min"].abs().min() < 10 else ".4f"


def _with_references(summary: pd.DataFrame, definition: Definition) -> pd.DataFrame:
    """A published cost is infinite where none of the published trials succeeded."""
    known = {r[:4]: np.inf if r.cost is None else r.cost for r in definition.references}
    for statistic in dict.fromkeys(reference.statistic for reference in definition.references):
        anyone = statistic == "best_known"
        column = [
            known.get(
                (objective.lower(), scenario, statistic, "" if anyone else label.lower()), np.nan
            )
            for objective, scenario, label in summary[CELL].itertuples(index=False)
        ]
        if not np.isnan(column).all():
            summary[statistic if anyone else f"published_{statistic}"] = column
    return summary


def comparison_caveats(
    description: dict[str, Any], definition: Definition, summary: pd.DataFrame
) -> list[str]:
    """Why the published values are not those of the same experiment."""
    published, settings = definition.spec.published, description["settings"]
    if published is None or not summary.columns.str.startswith("published_").any():
        return []
    caveats, population, trials = [], settings["population"], summary["trials"].min()
    theirs = (published.population, published.generations, published.trials)
    if (population, settings["generations"], trials) != theirs:
        spent = settings["evaluations"] or population * (settings["generations"] + 1)
        less = (
            spent < published.population * (published.generations + 1) or trials < published.trials
        )
        length = (
            f"{spent:,} evaluations"
            if settings["evaluations"]
            else f"{settings['generations']} generations"
        )
        caveats.append(
            f"The budget was {'reduced' if less else 'changed'}: population {population}, {length} "
            f"and {trials} trials, against the published {theirs[0]}, {theirs[1]} and {theirs[2]}."
        )
    changed = {
        f"{key}: {algorithm[key]}"
        for label, algorithm in description["algorithms"].items()
        if label in ALGORITHMS and label == algorithm["name"]
        for key, default in ALGORITHMS[label]().model_dump().items()
        if algorithm.get(key, default) != default
    }
    for key, default in (("constraints", "penalty"), ("tolerance", 0)):
        if settings[key] != default:
            changed.add(f"{key}: {settings[key]}")
    if changed:
        caveats.append(f"These settings are not the published ones: {', '.join(sorted(changed))}.")
    return caveats
