"""`qg`: the reactive power of a generator that holds no voltage."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from matbridge.grid import columns as c
from matbridge.problem.context import Context
from matbridge.problem.controls.cells import ControlledElement, SetpointSpec, generator_cells


class ReactivePower(SetpointSpec):
    """Reactive power in MVAr, of generators on PQ buses."""

    unit: ClassVar[str] = "MVAr"
    needs: ClassVar[str] = "generator in service on a PQ bus"

    def possible(self, context: Context) -> Iterator[ControlledElement]:
        rows = np.flatnonzero(context.topology.gen_on & ~context.topology.gen_regulates)
        return generator_cells(context, rows.tolist(), [c.QMIN, c.QMAX])
