"""What `wind` and `solar` share: the cost of scheduling s where the output W is random.

It is direct s + reserve E[max(s − W, 0)] + penalty E[max(W − s, 0)], by exact integrals.
"""

from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import Floats
from matbridge.files.models import NonNegative, Number, Positive, SpecModel
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.term import PiecewiseSmoothCost, Term, coefficients


class UncertainPlant(SpecModel):
    rated_mw: Positive
    direct: Number = 0
    """$/MWh scheduled."""
    reserve: NonNegative = 0
    """$/MWh that the plant is expected to fall short."""
    penalty: NonNegative = 0
    """$/MWh that it is expected to have left over."""

    def surplus(self, schedule: Floats) -> Floats:
        """E[max(W − s, 0)], for schedules that are not negative."""
        raise NotImplementedError


class UncertainOutput(Term):
    reads_only_monitored: ClassVar[bool] = True
    unit: ClassVar[str] = "$/h"
    key: ClassVar[str]

    def __init__(self, context: Context, controls: VariableSet) -> None:
        coefficients(context, self.key)
        self.plants: dict[int, UncertainPlant] = context.generators_with(self.key)
        self.means = {row: plant.surplus(np.zeros(1))[0] for row, plant in self.plants.items()}

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        cost = np.zeros(len(solved.inputs))
        for row, plant in self.plants.items():
            schedule = solved.flows["pg"][row]
            surplus = plant.surplus(np.maximum(schedule, 0)) - np.minimum(schedule, 0)
            shortfall = surplus + schedule - self.means[row]
            cost += plant.direct * schedule + plant.reserve * shortfall + plant.penalty * surplus
        return PiecewiseSmoothCost(cost)

    def as_matlab(self) -> dict[str, Any]:
        return {"plants": [dict(plant, row=row + 1) for row, plant in self.plants.items()]}
