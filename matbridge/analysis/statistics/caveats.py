"""The reasons why a comparison may be unfair or invalid. They are shown beside every winner."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.significance import ALPHA, min_blocks
from matbridge.errors import listed
from matbridge.experiment.storage.store import KEY_COLUMNS, ResultKey

# Budgets that differ by less than this factor count as equal.
_EQUAL_BUDGETS = 1.05
# An algorithm that gets through less of its schedule than this has hardly begun to converge.
_MIN_SCHEDULE_SHARE = 0.8


def find_caveats(results: ResultsFolder, keys: Collection[ResultKey], blocks: int) -> list[str]:
    """Return the caveats for a comparison of planned result keys with `blocks` common blocks."""
    trials = _rows_of(results.trials, keys)
    algorithms = results.algorithms_in(trials)
    caveats = list(_unreliable_results(results, keys, trials))
    caveats += _cut_schedules(results, keys)
    if len(algorithms) > 1:
        caveats += _unequal_tasks(results, algorithms)
        caveats += _unequal_budgets(trials)
        caveats += _unequal_trial_counts(trials, algorithms, blocks)
        caveats += _too_few_blocks(len(algorithms), blocks)
    return caveats


def _rows_of(trials: pd.DataFrame, keys: Collection[ResultKey]) -> pd.DataFrame:
    return trials[pd.MultiIndex.from_frame(trials[KEY_COLUMNS[:3]]).isin(list(keys))]


def _unreliable_results(
    results: ResultsFolder, keys: Collection[ResultKey], trials: pd.DataFrame
) -> Iterator[str]:
    disagreeing = _rows_of(results.verification.disagreeing, keys)
    if len(disagreeing):
        yield (
            f"MATPOWER disagrees on {len(disagreeing):,} of these solutions, by "
            f"{listed(disagreeing['algorithm'].unique())}. Do not use this result."
        )
    if count := (trials["success"] & ~np.isfinite(trials["cost"])).sum():
        yield f"{count:,} trials are stored as successes, but have no finite cost. They failed."
    planned = sum(results.planned[key] for key in keys)
    if len(trials) < planned:
        started = set(trials["algorithm"])
        absent = dict.fromkeys(algorithm for algorithm, _, _ in keys if algorithm not in started)
        ending = f", and none of {listed(absent)}." if absent else "."
        yield f"The run is unfinished: {len(trials):,} of these {planned:,} trials are done{ending}"
    for duplicates in results.duplicates_by_algorithm(keys).values():
        yield duplicates.sentence()
    if tolerance := results.settings["tolerance"]:
        yield (
            f"With the tolerance, a success may break limits by {tolerance:g} p.u., so a cost can "
            "be lower only because it breaks them further."
        )


def _cut_schedules(results: ResultsFolder, keys: Collection[ResultKey]) -> Iterator[str]:
    shares = _rows_of(results.details, keys).groupby("algorithm")["schedule_share"].mean()
    for algorithm, share in shares[shares < _MIN_SCHEDULE_SHARE].items():
        yield (
            f"The budget cut the schedule of {algorithm} after about {share:.0%} of its "
            "iterations, so it may not have begun to converge. For a fair comparison, add "
            "'T: fit' to its entry."
        )


def _unequal_tasks(results: ResultsFolder, algorithms: list[str]) -> Iterator[str]:
    by_penalty = [name for name in algorithms if results.constraint_handling[name] == "penalty"]
    if by_penalty and (others := [name for name in algorithms if name not in by_penalty]):
        yield (
            f"The constraint handling differs: {listed(others)} put feasibility first, while "
            f"{listed(by_penalty)} minimised cost plus penalty, which tends to end just outside a "
            "limit and so to fail. For one rule for all, set 'constraints: feasibility'."
        )
    multi_objective = [name for name in algorithms if results.pareto_objectives[name]]
    if multi_objective and (others := [name for name in algorithms if name not in multi_objective]):
        yield (
            f"The tasks differ: {listed(multi_objective)} spent one budget on a whole front, and "
            f"{listed(others)} on this objective alone."
        )


def _unequal_budgets(trials: pd.DataFrame) -> Iterator[str]:
    spent = trials.groupby("algorithm")["evaluations"].mean()
    if spent.max() > _EQUAL_BUDGETS * spent.min():
        yield (
            f"The effort differs: {spent.idxmax()} spent {spent.max():,.0f} evaluations per "
            f"trial, and {spent.idxmin()} {spent.min():,.0f}."
        )


def _unequal_trial_counts(
    trials: pd.DataFrame, algorithms: list[str], blocks: int
) -> Iterator[str]:
    counts = trials["algorithm"].value_counts()[algorithms]
    if counts.max() > blocks:
        details = listed(f"{name} {count:,}" for name, count in counts.items())
        cause = "trial counts differ" if counts.nunique() > 1 else "scenarios or trials differ"
        yield (
            f"The {cause} ({details}), and the best of more trials tends to be better. "
            f"The tests use only the {blocks:,} that all have run."
        )


def _too_few_blocks(algorithms: int, blocks: int) -> Iterator[str]:
    if blocks < (needed := min_blocks(algorithms)):
        yield (
            f"There are too few blocks (trials in common) to test: {blocks}, where no difference "
            f"among {algorithms} algorithms can reach p < {ALPHA} with fewer than {needed}."
        )
