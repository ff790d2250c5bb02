"""A user's own term: a function of the solved case."""

from typing import Any

import numpy as np

from matbridge.bridge.user_session import UserCodeError
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.own.solved_cases import values_of
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.term import PiecewiseSmoothCost, Term


class UserTerm(Term):
    """It has no value where own code may not run."""

    def __init__(self, context: Context, controls: VariableSet, name: str) -> None:
        self.function = context.own["terms"][name]
        self.controls = controls
        self.settings = context.user_code_settings

    def pieces(self, solved: BatchSolution) -> PiecewiseSmoothCost:
        if self.settings is None:
            return PiecewiseSmoothCost(np.full(len(solved.inputs), np.nan))
        values = values_of(self.function, self.controls, solved, self.settings)
        if len(values) != 1:
            message = f"{self.function.name} returns {len(values)} numbers, and a term is one."
            raise UserCodeError(f"{message} Add them up.")
        return PiecewiseSmoothCost(values[0])

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "own", "functions": [self.function]}
