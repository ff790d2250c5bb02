"""`tcsc`: series compensators, which make a branch's reactance x (1 − k)."""

from typing import Self

from pydantic import model_validator

from matbridge.files.models import Bounds, key_error
from matbridge.problem.controls.control import Edit, Variable
from matbridge.problem.controls.placed.devices import BranchDeviceSpec


class SeriesCompensators(BranchDeviceSpec):
    """TCSCs, each with a branch and a degree of compensation."""

    bounds: Bounds
    """The share k of the reactance that is cancelled; positive is capacitive."""

    @model_validator(mode="after")
    def _leaves_a_reactance(self) -> Self:
        if self.bounds[1] >= 1:
            raise key_error("bounds", "k is a share of x, and below 1. Write like [0, 0.5].")
        return self

    def settings(self) -> list[tuple[Variable, list[tuple[str, float]]]]:
        return [(Variable("k", *self.bounds), [("x", -1.0)])]

    def edit(self, name: str, variable: int, rows: list[int], factor: float, place: int) -> Edit:
        return Edit(name, "scale", variable, rows, factor, place)
