"""The relaxation of each kind of constraint, other than the operating limits.

RELAXED_CONSTRAINTS, at the end, says how to add a kind.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numpy as np

from matbridge.errors import listed
from matbridge.problem.constraints.case_limits import AngleLimits, CapabilityCurves
from matbridge.problem.constraints.ramps import Ramps
from matbridge.problem.constraints.zones import Zones
from matbridge.problem.controls.sizes import TotalSize
from matbridge.problem.controls.storage import StoredEnergy
from matbridge.problem.user_kinds import UserConstraints
from matbridge.relaxation.program import Affine, affine_sum
from matbridge.relaxation.relaxed_network import RelaxedNetwork


def _base_cases(networks: list[RelaxedNetwork]) -> list[RelaxedNetwork]:
    return [network for network in networks if network.point.is_base_case]


def _angle_limits(constraint: AngleLimits, networks: list[RelaxedNetwork]) -> None:
    """Require Im(W_ft exp(−j lower)) ≥ 0 and Im(W_ft exp(−j upper)) ≤ 0.

    The angle of W_ft is the angle difference across the branch. These two half planes describe
    its range only if that spans at most 180 degrees.
    """
    branches = zip(constraint.quantities, constraint.rows, *constraint.ends, strict=True)
    for quantity, row, from_bus, to_bus in branches:
        lower, upper = np.radians(np.clip([quantity.lower, quantity.upper], -180, 180))
        for network in networks:
            if upper - lower > np.pi:
                network.program.add_remark("angle limits that span over 180 degrees are left out")
            elif network.topology.branch_on[row] and network.obeys_ohms_law(int(row)):
                w_ft = network.w[int(from_bus), int(to_bus)]
                above, below = (w_ft * complex(np.exp(-1j * angle)) for angle in (lower, upper))
                network.program.inequalities += [above.imag, -1 * below.imag]


def _capability_curves(constraint: CapabilityCurves, networks: list[RelaxedNetwork]) -> None:
    """Keep Qg − slope Pg − intercept on the allowed side of 0, for each line of a curve."""
    lines = constraint.rows.tolist(), constraint.slopes[:, 0], constraint.intercepts[:, 0]
    for quantity, row, slope, intercept in zip(constraint.quantities, *lines, strict=True):
        for network in networks:
            program = network.program
            if row in network.qg:
                q = network.qg[row] - network.pg[row] * slope - intercept / network.case.base_mva
                program.constrain(q, float(quantity.lower), float(quantity.upper))
            else:
                program.add_remark("capability curves at a bus with unlimited Q are left out")


def _ramps(constraint: Ramps, networks: list[RelaxedNetwork]) -> None:
    """Require |Pg(t) − Pg(t − 1)| ≤ ramp × the length of period t."""
    for before, after in pairwise(_base_cases(networks)):
        for row, ramp_mw in constraint.ramps.items():
            ramp = ramp_mw * after.point.weight / after.case.base_mva
            after.program.constrain(after.pg[row] - before.pg[row], -ramp, ramp)


def _stored_energy(constraint: StoredEnergy, networks: list[RelaxedNetwork]) -> None:
    """Keep the energy E(t) = E(t − 1) − d(t) of a storage unit within its range.

    At the power p and the efficiency η, the unit draws the energy d = max(η p, p / η). This is
    convex in p, so its convex hull is max(η p, p / η) ≤ d ≤ chord(p). The chord joins the values
    at the two bounds of p. It is exact if p cannot change its sign, or if η = 1.
    """
    spec = constraint.spec
    controls = networks[0].controls
    program = controls.program
    rates = (spec.efficiency, 1 / spec.efficiency)
    energy = Affine(constraint.start / controls.base_mva)
    capacity = None if constraint.capacity is None else controls.variable(constraint.capacity)
    if capacity is not None:
        program.inequalities.append(capacity - energy)
    periods = zip(constraint.columns, constraint.least, constraint.context.weights, strict=True)
    for column, min_mwh, hours in periods:
        power = controls.variable(int(column))
        lower, upper = program.range_of(power)
        d_min, d_max = (max(p * rate for rate in rates) for p in (lower, upper))
        chord = (power - lower) * ((d_max - d_min) / (upper - lower or 1)) + d_min
        drawn = chord
        if lower < 0 < upper and spec.efficiency < 1:
            drawn = program.auxiliary(d_min, d_max)
            program.inequalities += [chord - drawn, *(drawn - power * rate for rate in rates)]
        energy -= drawn * float(hours)
        program.constrain(energy, min_mwh / controls.base_mva, constraint.most / controls.base_mva)
        if capacity is not None:
            program.inequalities.append(capacity - energy)


def _total_size(constraint: TotalSize, networks: list[RelaxedNetwork]) -> None:
    controls = networks[0].controls
    (quantity,) = constraint.quantities
    if quantity.unit not in ("MW", "MVAr", "MWh"):
        controls.program.add_remark(f"{quantity.name} is left out")
        return
    lower, upper = (bound / controls.base_mva for bound in constraint.bounds)
    for columns in constraint.columns.tolist():
        controls.program.constrain(affine_sum(map(controls.variable, columns)), lower, upper)


def _prohibited_zones(constraint: Zones, networks: list[RelaxedNetwork]) -> None:
    """Remove the zones from the domain of each generator's cost. Branching then enforces them."""
    for network in _base_cases(networks):
        for row, zones in constraint.prohibited_zones.items():
            network.cost_of("pg", row).prohibited_zones += zones


def _user_constraints(constraint: UserConstraints, networks: list[RelaxedNetwork]) -> None:
    networks[0].program.add_remark(f"your limit {listed(constraint.functions)} is left out")


# By the exact class of a constraint, the function that adds its relaxation to the program. A class
# that is not listed is left out with a remark. The bound then still holds, but may be lower.
#
# A function is called once, as f(constraint, networks), and returns nothing.
#   constraint  The `Constraint` of the problem.
#   networks    A `RelaxedNetwork` for each operating point. The base cases come first, in the order
#               of their periods. In a large problem, the last contingencies may be missing.
#
# It takes affine functions in per unit from `network.pg[row]`, `network.qg[row]`, `network.w[i, j]`
# or `network.controls.variable(column)`. It adds convex constraints on them to `network.program`,
# which all networks share, for example with `program.constrain(function, lower, upper)`.
#
# Whatever it adds must hold at every point that meets the true constraint, or the bound is wrong.
# If it leaves out a part, it should say so with `program.add_remark`.
RELAXED_CONSTRAINTS: dict[type, Callable[[Any, list[RelaxedNetwork]], None]] = {
    AngleLimits: _angle_limits,
    CapabilityCurves: _capability_curves,
    UserConstraints: _user_constraints,
    Ramps: _ramps,
    StoredEnergy: _stored_energy,
    TotalSize: _total_size,
    Zones: _prohibited_zones,
}
