"""A user's own term: a function of the solved case."""

from typing import Any

import numpy as np

from matbridge.bridge.user_session import UserCodeError
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import ControlSet
from matbridge.problem.own.solved_cases import values_of
from matbridge.problem.solved import Solved
from matbridge.problem.terms.term import Pieces, Term


class OwnTerm(Term):
    """It has no value where own code may not run."""

    def __init__(self, context: Context, controls: ControlSet, name: str) -> None:
        self.function = context.own["terms"][name]
        self.controls = controls
        self.settings = context.runs_own_code

    def pieces(self, solved: Solved) -> Pieces:
        if self.settings is None:
            return Pieces(np.full(len(solved.inputs), np.nan))
        values = values_of(self.function, self.controls, solved, self.settings)
        if len(values) != 1:
            message = f"{self.function.name} returns {len(values)} numbers, and a term is one."
            raise UserCodeError(f"{message} Add them up.")
        return Pieces(values[0])

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "own", "functions": [self.function]}
