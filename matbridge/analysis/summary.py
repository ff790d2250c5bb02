"""Statistics per algorithm, objective and scenario, beside the published values."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from matbridge.algorithms.registry import ALGORITHMS
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import ConstraintHandling
from matbridge.problem.opf import OpfProblem
from matbridge.problem.spec import PublishedSpec

CELL = ["objective", "scenario", "algorithm"]
# References that hold for any algorithm.
_OF_THE_PROBLEM = ("best_known", "lower_bound")


def summarise(
    trials: pd.DataFrame, definition: ProblemDefinition, algorithms: Mapping[str, Any]
) -> pd.DataFrame:
    """Costs are over the successful trials, and NaN where there is none."""
    cells = trials.assign(cost=trials["cost"].where(trials["success"])).groupby(CELL)
    summary = cells.agg(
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
    summary = summary.assign(position=position).sort_values([*CELL[:2], "position"])
    summary = summary.drop(columns="position").reset_index(drop=True)
    names = {label: _published_name(label, entry["name"]) for label, entry in algorithms.items()}
    return _with_references(summary, definition, names)


def _published_name(label: str, kind: str) -> str | None:
    """A built-in algorithm is itself under any label, and a plug-in is never a built-in one."""
    if kind in ALGORITHMS:
        return kind
    return None if label.lower() in ALGORITHMS else label.lower()


def cost_format(summary: pd.DataFrame) -> str:
    return "z.6f" if summary["min"].abs().min() < 10 else "z.4f"


def _with_references(
    summary: pd.DataFrame, definition: ProblemDefinition, names: Mapping[str, str | None]
) -> pd.DataFrame:
    """A published cost is infinite where none of the published trials succeeded."""
    known: dict[tuple[Any, ...], float] = {
        r[:4]: np.inf if r.cost is None else r.cost for r in definition.references
    }
    for statistic in dict.fromkeys(reference.statistic for reference in definition.references):
        anyone = statistic in _OF_THE_PROBLEM
        column = [
            known.get(
                (objective.lower(), scenario, statistic, "" if anyone else names[label]), np.nan
            )
            for objective, scenario, label in summary[CELL].itertuples(index=False)
        ]
        if not np.isnan(column).all():
            summary[statistic if anyone else f"published_{statistic}"] = column
    return summary


def reference_caveats(
    description: dict[str, Any], definition: ProblemDefinition, summary: pd.DataFrame
) -> list[str]:
    """Why the values beside ours are not those of the same experiment."""
    published = definition.spec.published if isinstance(definition, OpfProblem) else None
    settings = description["settings"]
    caveats = []
    if settings["tolerance"] and summary.columns.isin(_OF_THE_PROBLEM).any():
        caveats.append(
            f"A success may break limits by {settings['tolerance']:g} p.u. here, so it can cost "
            "less than the best known or a lower bound, which hold where none is broken."
        )
    if published and summary.columns.str.startswith("published_").any():
        caveats += [published.note] if published.note else []
        caveats += _budget_caveat(settings, published, summary["trials"].min())
        if changed := ", ".join(sorted(_changed_settings(description))):
            caveats.append(f"These settings are not the published ones: {changed}.")
    return caveats


def _budget_caveat(settings: dict[str, Any], published: PublishedSpec, trials: int) -> list[str]:
    population = settings["population"]
    generations = settings["generations"]
    spent = settings["evaluations"] or population * (generations + 1)
    changes = []
    if population != published.population:
        changes.append(f"population {population} (published: {published.population})")
    if generations != published.generations:
        length = f"{spent:,} evaluations" if generations is None else f"{generations} generations"
        changes.append(f"{length} (published: {published.generations} generations)")
    if trials != published.trials:
        changes.append(f"{trials} trials (published: {published.trials})")
    if not changes:
        return []
    less = spent < published.population * (published.generations + 1) or trials < published.trials
    return [f"The budget was {'reduced' if less else 'changed'}: {', '.join(changes)}."]


def _changed_settings(description: dict[str, Any]) -> set[str]:
    settings = description["settings"]
    pairs = [(settings, ConstraintHandling().model_dump())] + [
        (entry, ALGORITHMS[entry["name"]]().model_dump())
        for entry in description["algorithms"].values()
        if entry["name"] in ALGORITHMS
    ]
    return {f"{key}: {value}" for key, value in settings["matpower"]["options"].items()} | {
        f"{key}: {given[key]}"
        for given, defaults in pairs
        for key, default in defaults.items()
        if given.get(key, default) != default
    }
