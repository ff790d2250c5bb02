"""`loss`: the active power lost in the branches."""

from typing import ClassVar

from matbridge.problem.solved import Solved
from matbridge.problem.terms.term import Pieces, Term


class Loss(Term):
    unit: ClassVar[str] = "MW"

    def pieces(self, solved: Solved) -> Pieces:
        return Pieces(solved.flows.loss())
