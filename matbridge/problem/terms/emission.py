"""`emission`: what the generators emit."""

from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import column_sums
from matbridge.files.models import Number, SpecModel
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.term import PiecewiseSmoothCost, Term, coefficients, matlab_rows


class EmissionCurve(SpecModel):
    """0.01 (alpha + beta p + gamma p²) + omega exp(mu p) in t/h, with p in per unit."""

    alpha: Number = 0
    beta: Number = 0
    gamma: Number = 0
    omega: Number = 0
    mu: Number = 0


class EmissionKeys(SpecModel):
    emission: EmissionCurve | None = None


class Emission(Term):
    reads_only_monitored: ClassVar[bool] = True
    unit: ClassVar[str] = "t/h"
    generator_keys: ClassVar[type[SpecModel] | None] = EmissionKeys

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.rows, self.numbers = coefficients(context, "emission")

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        alpha, beta, gamma, omega, mu = self.numbers[..., None]
        p = solved.flows["pg"][self.rows] / self.context.case.base_mva
        with np.errstate(over="ignore", invalid="ignore"):  # the judge fails such a candidate
            each = 0.01 * (alpha + beta * p + gamma * p**2) + omega * np.exp(mu * p)
            return PiecewiseSmoothCost(column_sums(each))

    def as_matlab(self) -> dict[str, Any]:
        return {"curves": matlab_rows(self.rows, self.numbers)}
