"""The limits beyond the operating ones. A kind that is not listed here is left out."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from matbridge.errors import listed
from matbridge.problem.constraints.case_limits import AngleLimits, CapabilityCurves
from matbridge.problem.constraints.ramps import Ramps
from matbridge.problem.constraints.zones import Zones
from matbridge.problem.controls.storage import StoredEnergy
from matbridge.problem.user_kinds import UserConstraints
from matbridge.relaxation.affine import Affine
from matbridge.relaxation.relaxed_branches import is_loose
from matbridge.relaxation.relaxed_state import RelaxedState
from matbridge.relaxation.relaxed_terms import StateCosts

States = Sequence[RelaxedState]
Hours = Sequence[StateCosts]


def _angles(limit: AngleLimits, states: States, _: Hours) -> None:
    """A wedge of at most half a turn is two half planes."""
    for quantity, row, start, end in zip(limit.quantities, limit.rows, *limit.ends, strict=True):
        lower, upper = np.radians(np.clip([quantity.lower, quantity.upper], -180, 180))
        for state in states:
            if upper - lower > np.pi:
                state.program.loosen("angle limits that span over 180 degrees are left out")
            elif state.topology.branch_on[row] and not is_loose(state, int(row)):
                across = state.products[int(start), int(end)]
                above, below = (across * complex(np.exp(-1j * edge)) for edge in (lower, upper))
                state.program.nonnegatives += [above.imag, below.imag * -1]


def _capability(limit: CapabilityCurves, states: States, _: Hours) -> None:
    lines = limit.rows.tolist(), limit.slopes[:, 0], limit.intercepts[:, 0]
    for quantity, row, slope, intercept in zip(limit.quantities, *lines, strict=True):
        for state in states:
            if row in state.qg:
                above = state.qg[row] - state.pg[row] * slope - intercept / state.case.base_mva
                state.program.keep_within(above, float(quantity.lower), float(quantity.upper))
            else:
                state.program.loosen("capability curves at a bus with unlimited Q are left out")


def _ramps(limit: Ramps, _: States, hours: Hours) -> None:
    for before, after in pairwise(hours):
        for row, most in limit.ramps.items():
            change = after.state.pg[row] - before.state.pg[row]
            after.program.keep_within(change, -most / after.base, most / after.base)


def _stored_energy(limit: StoredEnergy, _: States, hours: Hours) -> None:
    """What is drawn is convex in the power, so it lies between that function and its chord."""
    keys = limit.spec
    program = hours[0].program
    base = hours[0].base
    rates = (keys.efficiency, 1 / keys.efficiency)
    energy = Affine(keys.start / base)
    for column, least in zip(limit.columns.tolist(), limit.least.tolist(), strict=True):
        power = hours[0].state.controls.variable(column)
        lower, upper = program.range_of(power)
        fewest, most = (max(end * rate for rate in rates) for end in (lower, upper))
        drawn = (power - lower) * ((most - fewest) / (upper - lower or 1)) + fewest
        if lower < 0 < upper and keys.efficiency < 1:
            chord = drawn
            drawn = program.implied(fewest, most)
            program.nonnegatives += [chord - drawn, *(drawn - power * rate for rate in rates)]
        energy -= drawn
        program.keep_within(energy, least / base, keys.energy[1] / base)


def _zones(limit: Zones, _: States, hours: Hours) -> None:
    for costs in hours:
        for row, zones in limit.prohibited_zones.items():
            costs.curve("pg", row).gaps += zones


def _own(limit: UserConstraints, states: States, _: Hours) -> None:
    states[0].program.loosen(f"your limit {listed(limit.functions)} is left out")


RELAXED_CONSTRAINTS: dict[type, Callable[[Any, States, Hours], None]] = {
    AngleLimits: _angles,
    CapabilityCurves: _capability,
    UserConstraints: _own,
    Ramps: _ramps,
    StoredEnergy: _stored_energy,
    Zones: _zones,
}
