"""`svc`: static var compensators, sited and set."""

from typing import ClassVar

import numpy as np

from matbridge.problem.context import Context
from matbridge.problem.controls.cells import ReactiveModel
from matbridge.problem.controls.placed.cap import ReactiveDeviceSpec


class StaticVarCompensators(ReactiveDeviceSpec):
    """SVCs, each with a bus and a setting. They hold no voltage."""

    hourly: ClassVar[bool] = True

    model: ReactiveModel = "shunt"
    """Added to the bus's Bs, or constant MVAr taken off its Qd."""

    def candidates(self, context: Context) -> list[int]:
        topology = context.topology
        rows = np.setdiff1d(np.flatnonzero(topology.bus_on), topology.gen_bus[topology.gen_on])
        return list(context.case.bus_numbers[rows].tolist())
