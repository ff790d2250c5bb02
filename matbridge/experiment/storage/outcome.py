"""What a unit of work gives back."""

from dataclasses import dataclass, field
from typing import NamedTuple

from matbridge.arrays import Floats
from matbridge.experiment.planning.work_units import WorkUnit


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
    """None where MATPOWER has not re-solved it; infinite where it diverged there."""
    controls: Floats
    history: Floats
    front: Floats | None


@dataclass
class Outcome:
    unit: WorkUnit
    trials: list[Trial] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)
    notices: list[str] = field(default_factory=list)
    failure: str | None = None
    """Why a plug-in stopped the unit. The trials that it had finished are kept."""
