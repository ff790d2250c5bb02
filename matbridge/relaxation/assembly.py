"""From a problem's parts to one conic program, and the curves that branching refines."""

from typing import NamedTuple

import numpy as np

from matbridge.errors import listed
from matbridge.optimization import Interval
from matbridge.problem.constraints.operating import OperatingLimits
from matbridge.problem.formulation import Formulation
from matbridge.problem.registry import TERM_KINDS
from matbridge.relaxation.affine import Affine
from matbridge.relaxation.envelopes import Curve
from matbridge.relaxation.program import NoRelaxationError, Program
from matbridge.relaxation.relaxed_controls import RelaxedControls
from matbridge.relaxation.relaxed_limits import RELAXED_CONSTRAINTS
from matbridge.relaxation.relaxed_state import RelaxedState
from matbridge.relaxation.relaxed_terms import NEVER_NEGATIVE, RELAXED_TERMS, StateCosts
from matbridge.relaxation.unasked_restrictions import restriction_remarks

# Buses times states.
MAX_BUSES = 3000
# A range is widened by this, so that rounding from per unit cannot move its end into a zone.
_HAIR = 1e-9


class Envelope(NamedTuple):
    """A curve, whose argument is `unit x[argument]`, and whose cost is `price x[value]`."""

    curve: Curve
    argument: int
    unit: float
    value: int
    price: float
    range: Interval


class Relaxation(NamedTuple):
    program: Program
    envelopes: list[Envelope]
    buses: int
    """Counted in every state."""


def relax(formulation: Formulation) -> Relaxation:
    program = Program()
    for remark in restriction_remarks(formulation):
        program.loosen(remark)
    controls = RelaxedControls(program, formulation)
    terms = _relaxed_terms(program, formulation)
    count, buses = _affordable_states(program, formulation)
    states = [RelaxedState(formulation, controls, index) for index in range(count)]
    hours = [StateCosts(state) for state in states if state.state.is_base_case]
    for costs in hours:
        for weight, term in terms:
            RELAXED_TERMS[type(term)](costs, term, weight * costs.state.state.weight)
    for limit in formulation.constraints:
        if type(limit) in RELAXED_CONSTRAINTS:
            RELAXED_CONSTRAINTS[type(limit)](limit, states, hours)
        elif type(limit) is not OperatingLimits:
            program.loosen(f"the limit {type(limit).__name__} is left out")
    for state in states:
        state.products.keep_semidefinite()
    added = [_add_curve(program, *curve) for costs in hours for curve in costs.curves.values()]
    return Relaxation(program, [envelope for envelope in added if envelope], count * buses)


def _relaxed_terms(program: Program, formulation: Formulation) -> list[tuple[float, object]]:
    (objective,) = formulation.objectives.values()
    (terms,) = formulation.terms
    kinds = {name: type(term) for name, (_, term) in zip(objective.weights, terms, strict=True)}
    others = [name for name, kind in kinds.items() if kind not in RELAXED_TERMS]
    unknown = [name for name in others if kinds[name] not in NEVER_NEGATIVE]
    if unknown or len(others) == len(kinds):
        raise NoRelaxationError(
            f"the term {listed(unknown or others)} has no relaxation. Choose an objective of "
            f"{listed(name for name, kind in TERM_KINDS.items() if kind in RELAXED_TERMS)}."
        )
    for name in others:
        program.loosen(f"the term {name} counts as 0")
    return [(weight, term) for weight, term in terms if type(term) in RELAXED_TERMS]


def _affordable_states(program: Program, formulation: Formulation) -> tuple[int, int]:
    """How many of the first states are kept, and the buses of each."""
    buses = int(formulation.topology.bus_on.sum())
    hours = len(formulation.context.base_cases)
    if buses * hours > MAX_BUSES:
        size = f"{buses:,} buses" + f" in each of {hours} hours" * (hours > 1)
        raise NoRelaxationError(f"it has {size}, and the limit is {MAX_BUSES:,} in all.")
    count = min(len(formulation.operating_points), MAX_BUSES // buses)
    if left := len(formulation.operating_points) - count:
        program.loosen(f"the last {left} states after an outage are left out")
    return count, buses


def _add_curve(program: Program, curve: Curve, quantity: Affine, unit: float) -> Envelope | None:
    if curve.is_convex_quadratic and quantity.factors:
        constant, linear, square = curve.polynomial[:3].tolist()
        argument = program.equal_to(quantity)
        program.costs.append(Affine(constant, {argument: linear * unit}))
        program.squares[argument] = program.squares.get(argument, 0) + square * unit**2
        return None
    lower, upper = program.range_of(quantity * unit)
    with np.errstate(all="ignore"):
        at, values = curve.corners(lower - _HAIR, upper + _HAIR)
    if not np.isfinite(values).all():
        raise NoRelaxationError(f"the cost of {curve.label} overflows. Narrow its limits.")
    if not len(at):
        program.nonnegatives.append(Affine(-1))  # its zones leave it no output
    elif not quantity.factors:
        program.costs.append(Affine(values.min()))
    else:
        price = float(np.ptp(values) / np.ptp(at) * unit if len(at) > 1 else 0)
        argument = program.equal_to(quantity)
        price = max(price, 1e-3 * np.abs(values).max()) or 1
        # Each node of the search gives this variable its own box.
        program.costs.append(program.implied(-np.inf, np.inf) * price)
        return Envelope(curve, argument, unit, len(program.boxes) - 1, price, (at[0], at[-1]))
    return None
