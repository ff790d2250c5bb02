"""What a task gives back, and the store keeps."""

from dataclasses import dataclass, field
from typing import NamedTuple

from matbridge.arrays import Floats

# The algorithm, objective, scenario and trial.
TrialKey = tuple[str, str, int, int]


class Trial(NamedTuple):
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
    """None where MATPOWER has not judged it; infinite where it has no cost there."""
    controls: Floats
    history: Floats
    front: Floats | None


@dataclass
class Outcome:
    trials: list[Trial] = field(default_factory=list)
    verified: dict[TrialKey, tuple[float, float]] = field(default_factory=dict)
    """MATPOWER's cost and worst violation."""
    versions: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    log: list[str] = field(default_factory=list)
    """What a user's algorithm printed."""
    failure: str | None = None
    """Why a plug-in or the verification stopped."""
    resumable: bool = False
    """True if the plug-in's Octave was killed or crashed, so that its code need not be wrong."""
