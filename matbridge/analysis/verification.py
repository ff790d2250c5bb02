"""The comparison of each stored solution with the values that MATPOWER found for it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matbridge.experiment.storage.store import KEY_COLUMNS
from matbridge.powerflow.compare import PER_UNIT_TOLERANCE, cost_tolerance

# A smaller penalty can come from the last digits of a power flow.
_NEGLIGIBLE_PENALTY = 1e-4
_COMPARED = ["success", "cost", "matpower_cost", "worst_violation_pu", "matpower_violation_pu"]


class VerificationSummary(NamedTuple):
    """How many trials MATPOWER has solved again, and how well it agrees with them."""

    trials: int
    checked: int
    disagreeing: pd.DataFrame
    max_cost_difference: float
    borderline: int
    """The number of successes that MATPOWER puts past a limit by less than engines may differ."""
    max_borderline_pu: float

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
        text += f" and agrees: costs differ by at most {self.max_cost_difference:.1e}."
        if self.borderline:
            text += (
                f" {self.borderline:,} successes lie on a limit, which MATPOWER finds exceeded by "
                f"at most {self.max_borderline_pu:.1e} p.u."
            )
        return text


def trial_name(row: pd.Series) -> str:
    return (
        f"{row['algorithm']}, {row['objective']}, scenario {row['scenario']}, trial {row['trial']}"
    )


def feasibility_agrees(trials: pd.DataFrame, matpower_pu: Any, tolerance: float) -> pd.Series:
    """Return whether MATPOWER's largest violation confirms each trial's success or failure.

    Two engines may differ in their last digits. So for a solution on a limit, both success and
    failure count as confirmed. `matpower_pu` has a violation for each trial.
    """
    infeasible = matpower_pu > tolerance + PER_UNIT_TOLERANCE
    failed_narrowly = (trials["penalty"] > 0) & (trials["penalty"] < _NEGLIGIBLE_PENALTY)
    violation = np.maximum(matpower_pu, trials["worst_violation_pu"])
    may_be_infeasible = violation > max(tolerance - PER_UNIT_TOLERANCE, 0)
    return (may_be_infeasible | failed_narrowly).where(~trials["success"], ~infeasible)


def verification_table(trials: pd.DataFrame, tolerance: float) -> pd.DataFrame:
    """Return the table of verification.csv, with a row for each trial that MATPOWER checked."""
    checked = trials[trials["matpower_violation_pu"].notna()]
    stored_pu = checked["worst_violation_pu"]
    matpower_pu = checked["matpower_violation_pu"]
    difference = checked["matpower_cost"] - checked["cost"]
    same_cost = difference.abs() <= cost_tolerance(checked["cost"].to_numpy())
    # Release 1.1.0 did not store MATPOWER's cost if only a contingency's power flow diverged.
    both_diverge = np.isinf(stored_pu) & np.isinf(matpower_pu) & (same_cost | difference.isna())
    agrees = (same_cost & ((matpower_pu - stored_pu).abs() <= PER_UNIT_TOLERANCE)) | both_diverge
    agrees &= feasibility_agrees(checked, matpower_pu, tolerance)
    table = checked[[*KEY_COLUMNS, *_COMPARED]].assign(cost_difference=difference, agrees=agrees)
    return table.reset_index(drop=True)


def summarise_verification(trials: pd.DataFrame, tolerance: float) -> VerificationSummary:
    table = verification_table(trials, tolerance)
    excess = table["matpower_violation_pu"][table["success"]] - tolerance
    excess = excess[excess > 0]
    max_difference = np.nanmax([0, *table["cost_difference"].abs()])
    disagreeing = table[~table["agrees"]]
    return VerificationSummary(
        len(trials), len(table), disagreeing, max_difference, len(excess), max([0, *excess])
    )
