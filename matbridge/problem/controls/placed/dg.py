"""`dg`: distributed generators, sited and sized. Their output is taken off the bus's demand."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from matbridge.files.models import Bounds, Number, Positive, key_error
from matbridge.problem.controls.control import Variable
from matbridge.problem.controls.placed.devices import BusDeviceSpec


class DistributedGenerators(BusDeviceSpec):
    """Generators, each with a bus and a size."""

    p: Bounds
    """The size of each in MW."""
    q: Bounds | None = None
    """MVAr, which makes the reactive output a control of its own."""
    power_factor: Annotated[Number, Field(ge=-1, le=1)] = 1
    """Below 1 it supplies reactive power. A negative one absorbs it."""
    step: Positive | None = None
    """Makes the size discrete, in steps from its lower bound."""

    @model_validator(mode="after")
    def _one_reactive_rule(self) -> Self:
        if not self.power_factor:
            raise key_error("power_factor", "at 0 it is a capacitor. Use the kind cap.")
        if self.q and self.power_factor != 1:
            raise key_error("power_factor", "q makes the power factor free. Keep one of the two.")
        return self

    def settings(self) -> list[tuple[Variable, list[tuple[str, float]]]]:
        inputs = [("pd", -1.0)]
        if abs(self.power_factor) < 1:
            inputs.append(("qd", -math.tan(math.acos(self.power_factor))))
        settings = [(Variable("p", *self.p, "MW", self.step or 0, hourly=False), inputs)]
        if self.q:
            settings.append((Variable("q", *self.q, "MVAr", hourly=False), [("qd", -1.0)]))
        return settings
