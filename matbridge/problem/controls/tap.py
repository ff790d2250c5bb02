"""`tap`: a transformer's ratio."""

from typing import ClassVar

import numpy as np

from matbridge.files.models import key_error
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.problem.context import Context
from matbridge.problem.controls.cells import ControlledElement, SetpointSpec
from matbridge.problem.controls.control import Edit


class Tap(SetpointSpec):
    """The ratio of each of `branches`."""

    unit: ClassVar[str] = "p.u."
    positive: ClassVar[bool] = True
    case_has_limits: ClassVar[bool] = False

    def check_places(self) -> None:
        if self.buses is not None:
            raise key_error("buses", "a tap belongs to a branch. Write 'branches'.")

    def chosen(self, context: Context, place: KeyPath) -> list[ControlledElement]:
        context.require_branches(self.branches or (), (*place, "branches"))
        return [
            ControlledElement(n, str(n), n - 1)
            for n in self.branches or transformers(context.topology)
        ]

    def edit(self, variable: int, row: int) -> Edit:
        return Edit("ratio", "set", variable, [row])


def transformers(topology: Topology) -> list[int]:
    """The rows, from 1, of the branches in service that have a ratio."""
    return (np.flatnonzero(topology.branch_on & (topology.case.branch[:, c.TAP] != 0)) + 1).tolist()
