"""Generators that change fuel with their output, and so have a cost curve for each range."""

from itertools import pairwise
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from matbridge.arrays import Floats
from matbridge.files.models import Number, SpecModel, key_error
from matbridge.optimization import Interval
from matbridge.problem.terms.cost_curves import JUMP_WIDTH, QuadraticCost


class FuelRange(QuadraticCost):
    """a + bP + cP² in $/h, with P in MW."""

    up_to: Number | None = None
    """MW, included. The last range has none."""


class FuelKeys(SpecModel):
    fuels: Annotated[list[FuelRange], Field(min_length=2, max_length=20)] | None = None
    """A cost for each range of output, in place of the case's."""

    @model_validator(mode="after")
    def _rising(self) -> Self:
        *ends, last = [fuel.up_to for fuel in self.fuels or ()] or [None]
        given = [end for end in ends if end is not None]
        if last is not None or len(given) < len(ends) or any(a >= b for a, b in pairwise(given)):
            message = "every range but the last needs an 'up_to', and they must rise. Correct them."
            raise key_error("fuels", message)
        if self.fuels and getattr(self, "cost", None):
            raise key_error(
                "fuels",
                "there is a 'cost' too. Remove it; if it is inherited, write 'cost: null'.",
            )
        return self


class FuelRanges:
    def __init__(self, ranges: list[FuelRange]) -> None:
        self.breaks = np.array([fuel.up_to for fuel in ranges[:-1]], dtype=float)
        self.curves = np.array([(fuel.a, fuel.b, fuel.c) for fuel in ranges], dtype=float)
        self.discontinuities: list[Interval] = [
            (at, at + JUMP_WIDTH) for at in self.breaks.tolist()
        ]

    def cost(self, output: Floats) -> Floats:
        a, b, c = self.curves[self.breaks.searchsorted(output)].T
        return a + (b + c * output) * output
