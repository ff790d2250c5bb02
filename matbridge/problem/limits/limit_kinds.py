"""The kinds of limit. Each decides for itself whether a problem has it."""

from matbridge.problem.limits import angles, capability, operating, own_limits, ramps, zones
from matbridge.problem.limits.limit import Constraint

CONSTRAINT_KINDS: tuple[type[Constraint], ...] = (
    operating.OperatingLimits,
    angles.AngleLimits,
    capability.CapabilityCurves,
    ramps.Ramps,
    zones.Zones,
    own_limits.UserConstraints,
)
