"""`tcps`: phase shifters, which add to a branch's angle at its from end."""

from matbridge.files.models import Bounds
from matbridge.problem.controls.control import Variable
from matbridge.problem.controls.placed.devices import BranchDeviceSpec


class PhaseShifters(BranchDeviceSpec):
    """TCPSs, each with a branch and an angle."""

    bounds: Bounds
    """Degrees; positive lowers the flow from the from end."""

    def settings(self) -> list[tuple[Variable, list[tuple[str, float]]]]:
        return [(Variable("deg", *self.bounds, "degrees"), [("shift", 1.0)])]
