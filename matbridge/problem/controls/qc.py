"""`qc`: a reactive compensator at a given bus."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from matbridge.files.models import key_error
from matbridge.problem.context import Context
from matbridge.problem.controls.cells import ControlledElement, SetpointSpec
from matbridge.problem.controls.control import Edit


class Compensator(SetpointSpec):
    """A compensator in MVAr at each of `buses`."""

    unit: ClassVar[str] = "MVAr"
    needs: ClassVar[str] = "connection, being of type 4"
    case_has_limits: ClassVar[bool] = False

    def check_places(self) -> None:
        super().check_places()
        if self.buses is None:
            raise key_error("buses", "compensators need their places. List the buses.")

    def check_model(self) -> None:
        """It takes either."""

    def possible(self, context: Context) -> Iterator[ControlledElement]:
        numbers = context.case.bus_numbers.tolist()
        for row in np.flatnonzero(context.topology.bus_on).tolist():
            yield ControlledElement(numbers[row], str(numbers[row]), row)

    def edit(self, variable: int, row: int) -> Edit:
        if self.model == "shunt":
            return Edit("bs", "set", variable, [row])
        return Edit("qd", "add", variable, [row], factor=-1)
