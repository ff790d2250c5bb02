"""`pg`: a generator's active power."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, Self

import numpy as np
from pydantic import model_validator

from matbridge.files.models import key_error
from matbridge.grid import columns as c
from matbridge.problem.context import Context
from matbridge.problem.controls.cells import ControlledElement, SetpointSpec, generator_cells


class ActivePower(SetpointSpec):
    """Active power in MW, of generators other than the slack."""

    unit: ClassVar[str] = "MW"
    needs: ClassVar[str] = "generator in service other than the slack"

    @model_validator(mode="after")
    def _continuous(self) -> Self:
        if self.step:
            raise key_error("step", "active power is continuous. Remove the step.")
        return self

    def possible(self, context: Context) -> Iterator[ControlledElement]:
        rows = np.setdiff1d(np.flatnonzero(context.topology.gen_on), context.topology.slack_gens)
        return generator_cells(context, rows.tolist(), [c.PMIN, c.PMAX])

    def range_of(self, cell: ControlledElement) -> Sequence[float]:
        # A generator's own limits hold too: they carry a scenario's available power.
        return np.clip(super().range_of(cell), cell.limits[0], cell.limits[1]).tolist()
