"""`cap`: capacitor banks, sited and sized."""

from typing import ClassVar

from matbridge.files.models import Bounds, Positive
from matbridge.problem.controls.cells import ReactiveModel
from matbridge.problem.controls.control import Variable
from matbridge.problem.controls.placed.devices import BusDeviceSpec


class ReactiveDeviceSpec(BusDeviceSpec):
    hourly: ClassVar[bool]

    bounds: Bounds
    """MVAr; positive is capacitive."""
    model: ReactiveModel = "injection"
    """Constant MVAr taken off the bus's Qd, or added to its Bs."""
    step: Positive | None = None
    """Makes the size discrete, in steps from its lower bound."""

    def settings(self) -> list[tuple[Variable, list[tuple[str, float]]]]:
        size = Variable("q", *self.bounds, "MVAr", self.step or 0, hourly=self.hourly)
        return [(size, [("bs", 1.0) if self.model == "shunt" else ("qd", -1.0)])]


class Capacitors(ReactiveDeviceSpec):
    """Capacitors, each with a bus and a size."""

    hourly: ClassVar[bool] = False
