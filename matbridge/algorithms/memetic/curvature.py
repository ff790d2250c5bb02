"""What is known of the Lagrangian's second derivatives, on a region's free controls."""

from dataclasses import dataclass

import numpy as np

from matbridge.algorithms.memetic.sample import Tangent
from matbridge.arrays import Floats, Ints

# Added in every direction, as a share of the cost's scale.
_FLATTEST = 1e-3


@dataclass(frozen=True)
class Curvature:
    controls: Ints
    matrix: Floats

    @classmethod
    def estimated(cls, controls: Ints, tangent: Tangent) -> "Curvature":
        """By Gauss and Newton, from the squares that the landscape knows of."""
        matrix = tangent.squares.T @ tangent.squares
        return cls(controls, matrix + _FLATTEST * tangent.scale * np.eye(len(controls)))

    def on(self, controls: Ints) -> "Curvature | None":
        """The part for some controls, if it covers them."""
        kept = np.isin(self.controls, controls)
        if kept.sum() < len(controls):
            return None
        return Curvature(controls, self.matrix[kept][:, kept])

    def updated(self, move: Floats, change: Floats) -> "Curvature":
        """After a move changed the gradient: BFGS, with Powell's damping to keep it convex."""
        expected = self.matrix @ move
        along = move @ expected
        measured = move @ change
        if not along > 0:
            return self
        if measured < 0.2 * along:
            share = 0.8 * along / (along - measured)
            change = share * change + (1 - share) * expected
        learnt = np.outer(change, change / (move @ change)) - np.outer(expected, expected / along)
        return Curvature(self.controls, self.matrix + learnt)
