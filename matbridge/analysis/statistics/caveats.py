"""The reasons why a comparison may be unfair or invalid. They are shown beside every winner."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.significance import ALPHA, SignificanceTests, min_trials
from matbridge.errors import listed
from matbridge.experiment.storage.store import KEY_COLUMNS, ResultKey

# Budgets that differ by less than this factor count as equal.
_EQUAL_BUDGETS = 1.05
# An algorithm that gets through less of its schedule than this has hardly begun to converge.
_MIN_SCHEDULE_SHARE = 0.8


def find_caveats(
    results: ResultsFolder, keys: Collection[ResultKey], tests: SignificanceTests, focus: str
) -> list[str]:
    """Return the caveats for a comparison of these planned result keys."""
    trials = _rows_of(results.trials, keys)
    algorithms = results.algorithms_in(trials)
    caveats = list(_unreliable_results(results, keys, trials))
    caveats += _cut_schedules(results, keys)
    if len(algorithms) > 1:
        caveats += _unequal_tasks(results, algorithms)
        caveats += _unequal_budgets(trials, tests, focus)
        caveats += _unequal_trial_counts(trials, algorithms, tests)
        caveats += _too_few_trials(tests)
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


def _unequal_budgets(trials: pd.DataFrame, tests: SignificanceTests, focus: str) -> Iterator[str]:
    """Say if a winner, or the focus, spent more than an algorithm that ranks below it."""
    spent = trials.groupby("algorithm")["evaluations"].mean()
    for name in dict.fromkeys([*tests.leaders, focus]):
        rivals = spent[tests.ranks.index[tests.ranks > tests.ranks[name]]]
        if spent[name] > _EQUAL_BUDGETS * rivals.min():
            yield (
                f"The effort differs: {name} spent {spent[name]:,.0f} evaluations per trial, and "
                f"{rivals.idxmin()} {rivals.min():,.0f}."
            )
            return


def _unequal_trial_counts(
    trials: pd.DataFrame, algorithms: list[str], tests: SignificanceTests
) -> Iterator[str]:
    counts = trials["algorithm"].value_counts()[algorithms]
    details = listed(f"{name} {count:,}" for name, count in counts.items())
    if trials["scenario"].nunique() > len(tests.scenarios):
        yield (
            f"The algorithms ran different scenarios (trials: {details}). Ranks and tests use only "
            f"the {len(tests.scenarios):,} that all have run."
        )
    elif counts.nunique() > 1:
        yield f"The trial counts differ ({details}). The best of more trials tends to be better."


def _too_few_trials(tests: SignificanceTests) -> Iterator[str]:
    algorithms = len(tests.algorithms)
    if tests.scenarios and tests.fewest_trials < (needed := min_trials(algorithms)):
        yield (
            f"There are too few trials to test: {tests.fewest_trials}. With {algorithms} "
            f"algorithms, a rank-sum test needs {needed} of each to reach p < {ALPHA}."
        )
