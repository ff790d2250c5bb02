"""How the stored solutions fared when MATPOWER solved them again."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matbridge.experiment.storage.store import KEY
from matbridge.powerflow.compare import PER_UNIT_TOLERANCE, cost_tolerance

_PENALTY_OF_LAST_DIGITS = 1e-4


class Verdict(NamedTuple):
    trials: int
    checked: int
    disagreeing: pd.DataFrame
    worst_cost: float
    borderline: int
    """Successes that MATPOWER puts past a limit by less than the engines may differ."""
    worst_borderline: float

    def sentence(self) -> str:
        if not self.checked:
            return "The run was not verified by MATPOWER. With Octave, 'matbridge crosscheck' can."
        text = f"MATPOWER re-solved {self.checked:,} of {self.trials:,} solutions"
        if len(self.disagreeing):
            row = self.disagreeing.iloc[0]
            return (
                f"{text} and DISAGREES on {len(self.disagreeing):,}, first {trial_name(row)}: cost "
                f"{row['cost']:.10g} against {row['matpower_cost']:.10g}, and a "
                f"{'success' if row['success'] else 'failure'} where it finds limits broken by "
                f"{row['matpower_violation_pu']:.2g} p.u. Do not use them."
            )
        text += f" and agrees: costs differ by at most {self.worst_cost:.1e}."
        if self.borderline:
            text += (
                f" {self.borderline:,} successes lie on a limit, which MATPOWER finds exceeded by "
                f"at most {self.worst_borderline:.1e} p.u."
            )
        return text


def trial_name(row: pd.Series) -> str:
    return (
        f"{row['algorithm']}, {row['objective']}, scenario {row['scenario']}, trial {row['trial']}"
    )


def same_verdict(trials: pd.DataFrame, theirs: Any, tolerance: float) -> pd.Series:
    """Whether MATPOWER's worst violations bear out each trial's success or failure.

    On a limit, engines may differ by their last digits, and then so may the verdict.
    """
    broken = theirs > tolerance + PER_UNIT_TOLERANCE
    failed_narrowly = (trials["penalty"] > 0) & (trials["penalty"] < _PENALTY_OF_LAST_DIGITS)
    borderline = np.maximum(theirs, trials["worst_violation_pu"]) > max(
        tolerance - PER_UNIT_TOLERANCE, 0
    )
    return (borderline | failed_narrowly).where(~trials["success"], ~broken)


def verification_table(trials: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    checked = trials[trials["matpower_violation_pu"].notna()]
    ours = checked["worst_violation_pu"]
    theirs = checked["matpower_violation_pu"]
    difference = checked["matpower_cost"] - checked["cost"]
    close = difference.abs() <= cost_tolerance(checked["cost"].to_numpy())
    # Release 1.1.0 stored no cost of MATPOWER's where only a flow after an outage diverged.
    both_diverge = np.isinf(ours) & np.isinf(theirs) & (close | difference.isna())
    agrees = (close & ((theirs - ours).abs() <= PER_UNIT_TOLERANCE)) | both_diverge
    agrees &= same_verdict(checked, theirs, tolerance)
    columns = [
        *KEY,
        "success",
        "cost",
        "matpower_cost",
        "worst_violation_pu",
        "matpower_violation_pu",
    ]
    return checked[columns].assign(cost_difference=difference, agrees=agrees).reset_index(drop=True)


def verdict(trials: pd.DataFrame, tolerance: float) -> Verdict:
    table = verification_table(trials, tolerance)
    beyond = table["matpower_violation_pu"][table["success"]] - tolerance
    beyond = beyond[beyond > 0]
    worst = np.nanmax([0, *table["cost_difference"].abs()])
    disagreeing = table[~table["agrees"]]
    return Verdict(len(trials), len(table), disagreeing, worst, len(beyond), max([0, *beyond]))
