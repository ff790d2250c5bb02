"""The results that a task returns and the store keeps. Workers import this, not the store."""

from dataclasses import dataclass, field
from typing import NamedTuple

from matbridge.arrays import Floats

# This ends the message of an error that stops a run, after its finished tasks have been stored.
RESUME_HINT = "Finished work is kept: the same command carries on."


class TrialKey(NamedTuple):
    algorithm: str
    objective: str
    scenario: int
    trial: int

    @property
    def result_key(self) -> tuple[str, str, int]:
        """Return the key without the trial's number."""
        return self.algorithm, self.objective, self.scenario


class TrialResult(NamedTuple):
    """The best solution of a trial. The fields up to `controls` are a row of `trials`."""

    algorithm: str
    objective: str
    scenario: int
    trial: int
    cost: float
    penalty: float
    success: bool
    evaluations: int
    violations: str
    worst_violation_pu: float
    matpower_cost: float | None
    matpower_violation_pu: float | None
    """This is None until MATPOWER has verified the trial, and infinite if it found no cost."""
    controls: Floats
    """The solution, with shape (variables,)."""
    history: Floats
    """A row for each generation, with the evaluations so far and the best cost and penalty."""
    front: Floats | None
    """A row for each point of the Pareto front, with its costs and then its variables."""
    schedule_share: float | None
    """For a .m algorithm, the share of its schedule that it got through, if that is known."""
    case_violations: str | None
    """For a user's objective, the limits of its case that its last power flow violates."""
    seconds: float
    """The time of its search. Trials that ran in lockstep have equal shares of their time."""


@dataclass
class TaskResult:
    """All that one task produced. The main process stores it in one transaction."""

    trials: list[TrialResult] = field(default_factory=list)
    verified: dict[TrialKey, tuple[float, float]] = field(default_factory=dict)
    """MATPOWER's cost and largest violation in per unit, for each trial that it verified."""
    versions: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    log: list[str] = field(default_factory=list)
    """The lines that a user's algorithm printed."""
    failure: str | None = None
    """The reason why a plug-in or the verification stopped."""
    resumable: bool = False
    """True if the plug-in's Octave was killed or crashed, so its code may well be correct."""
