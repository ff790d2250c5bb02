"""What can undo a comparison of algorithms. Whatever names a winner shows these beside it."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.significance import LEVEL, least_blocks
from matbridge.errors import listed
from matbridge.experiment.storage.store import KEY, ResultKey

# Budgets that differ by less than this factor count as equal.
_EQUAL_BUDGETS = 1.05


def caveats(study: ResultsFolder, cells: Collection[ResultKey], blocks: int) -> list[str]:
    """For a comparison of the planned `cells`, which have that many blocks in common."""
    trials = _of_cells(study.trials, cells)
    algorithms = [name for name in study.algorithms if name in set(trials["algorithm"])]
    found = list(_about_the_results(study, cells, trials))
    if len(algorithms) > 1:
        found += _rules(study, algorithms)
        found += _effort(trials)
        found += _trial_counts(trials, algorithms, blocks)
        found += _too_few_blocks(len(algorithms), blocks)
    return found


def _of_cells(trials: pd.DataFrame, cells: Collection[ResultKey]) -> pd.DataFrame:
    return trials[pd.MultiIndex.from_frame(trials[KEY[:3]]).isin(list(cells))]


def _about_the_results(
    study: ResultsFolder, cells: Collection[ResultKey], trials: pd.DataFrame
) -> Iterator[str]:
    if len(disputed := _of_cells(study.verdict.disagreeing, cells)):
        yield (
            f"MATPOWER disagrees on {len(disputed):,} of these solutions, by "
            f"{listed(disputed['algorithm'].unique())}. Do not use this result."
        )
    if priceless := (trials["success"] & ~np.isfinite(trials["cost"])).sum():
        yield f"{priceless:,} trials are stored as successes, but have no finite cost. They failed."
    if len(trials) < (planned := sum(study.planned[cell] for cell in cells)):
        absent = dict.fromkeys(c[0] for c in cells if c[0] not in set(trials["algorithm"]))
        yield (
            f"The run is unfinished: {len(trials):,} of these {planned:,} trials are done"
            + (f", and none of {listed(absent)}." if absent else ".")
        )
    repeats = {repeat.cell[0]: repeat for repeat in study.repeats if repeat.cell in cells}
    yield from (repeat.sentence() for repeat in repeats.values())
    if tolerance := study.settings["tolerance"]:
        yield (
            f"With the tolerance, a success may break limits by {tolerance:g} p.u., so a cost can "
            "be lower only because it breaks them further."
        )


def _rules(study: ResultsFolder, algorithms: list[str]) -> Iterator[str]:
    by_penalty = [name for name in algorithms if study.constraints[name] == "penalty"]
    if by_penalty and (others := [name for name in algorithms if name not in by_penalty]):
        yield (
            f"The constraint handling differs: {listed(others)} put feasibility first, while "
            f"{listed(by_penalty)} minimised cost plus penalty, which tends to end just outside a "
            "limit and so to fail. For one rule for all, set 'constraints: feasibility'."
        )
    trading = [name for name in algorithms if study.traded[name]]
    if trading and (others := [name for name in algorithms if name not in trading]):
        yield (
            f"The tasks differ: {listed(trading)} spent one budget on a whole front, and "
            f"{listed(others)} on this objective alone."
        )


def _effort(trials: pd.DataFrame) -> Iterator[str]:
    spent = trials.groupby("algorithm")["evaluations"].mean()
    if spent.max() > _EQUAL_BUDGETS * spent.min():
        yield (
            f"The effort differs: {spent.idxmax()} spent {spent.max():,.0f} evaluations per "
            f"trial, and {spent.idxmin()} {spent.min():,.0f}."
        )


def _trial_counts(trials: pd.DataFrame, algorithms: list[str], blocks: int) -> Iterator[str]:
    counts = trials["algorithm"].value_counts()[algorithms]
    if counts.max() > blocks:
        each = listed(f"{name} {count:,}" for name, count in counts.items())
        what = "trial counts differ" if counts.nunique() > 1 else "scenarios or trials differ"
        yield (
            f"The {what} ({each}), and the best of more trials tends to be better. "
            f"The tests use only the {blocks:,} that all have run."
        )


def _too_few_blocks(algorithms: int, blocks: int) -> Iterator[str]:
    if blocks < (needed := least_blocks(algorithms)):
        yield (
            f"There are too few blocks (trials in common) to test: {blocks}, where no difference "
            f"among {algorithms} algorithms can reach p < {LEVEL} with fewer than {needed}."
        )
