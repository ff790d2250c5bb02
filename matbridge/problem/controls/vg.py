"""`vg`: the voltage that a generator holds."""

from collections.abc import Iterator
from typing import ClassVar

from matbridge.grid import columns as c
from matbridge.problem.context import Context
from matbridge.problem.controls.cells import ControlledElement, SetpointSpec


class VoltageSetpoint(SetpointSpec):
    """The voltage in p.u. of PV and reference buses."""

    unit: ClassVar[str] = "p.u."
    needs: ClassVar[str] = "generator that holds its voltage"
    positive: ClassVar[bool] = True

    def possible(self, context: Context) -> Iterator[ControlledElement]:
        for row in sorted(context.topology.voltage_gens.tolist()):
            bus = context.case.bus[context.topology.gen_bus[row]]
            yield ControlledElement(
                int(bus[c.BUS_I]), f"{bus[c.BUS_I]:.0f}", row, bus[[c.VMIN, c.VMAX]].tolist()
            )
