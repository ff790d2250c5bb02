"""The assembly of a problem's relaxation from its controls, network, terms and constraints."""

from typing import NamedTuple

import numpy as np

from matbridge.errors import listed
from matbridge.optimization import Interval
from matbridge.problem.base.kinds import Term
from matbridge.problem.base.weighted_sum import as_risk
from matbridge.problem.constraints.operating import OperatingLimits
from matbridge.problem.formulation import Formulation
from matbridge.problem.registry import TERM_KINDS
from matbridge.problem.risk import RiskMeasure
from matbridge.relaxation.envelopes import UnivariateCost
from matbridge.relaxation.program import Affine, ConicProgram, NoRelaxationError
from matbridge.relaxation.relaxed_constraints import RELAXED_CONSTRAINTS
from matbridge.relaxation.relaxed_controls import RelaxedControls
from matbridge.relaxation.relaxed_network import RelaxedNetwork
from matbridge.relaxation.relaxed_terms import LINEAR_TERMS, NONNEGATIVE_TERMS, RELAXED_TERMS

# The limit on the number of buses times the number of operating points.
_MAX_BUSES = 3000
# An interval is widened by this, so that rounding from per unit cannot move its end into a zone.
_ROUNDING_MARGIN = 1e-9


class Envelope(NamedTuple):
    """A cost f(z) that the program replaces by a variable t. Branching adds lines t ≥ a z + b.

    In terms of the program's variables x, z = z_scale x[z_index] and t = t_scale x[t_index].
    """

    cost: UnivariateCost
    z_index: int
    z_scale: float
    t_index: int
    t_scale: float
    interval: Interval
    """The range of z before any branching."""


class Relaxation(NamedTuple):
    program: ConicProgram
    envelopes: list[Envelope]
    buses: int
    """The number of buses, summed over the operating points."""


def relax(formulation: Formulation) -> Relaxation:
    """Return the relaxation of a problem with one objective, or raise a NoRelaxationError."""
    if formulation.context.states.chance:
        raise NoRelaxationError(
            "a chance constraint has no relaxation, because any state may be the one that breaks "
            "a limit. Remove 'chance'."
        )
    program = ConicProgram()
    controls = RelaxedControls(program, formulation)
    terms = _terms_to_relax(program, formulation)
    buses = int(formulation.topology.bus_on.sum())
    count = _operating_points_to_keep(program, formulation, buses)
    networks = [RelaxedNetwork(formulation, controls, index) for index in range(count)]
    base_cases = [network for network in networks if network.point.is_base_case]
    for network in base_cases:
        for weight, term in terms:
            if not term.is_counted_once:
                RELAXED_TERMS[type(term)](term, network, weight * network.point.weight)
            elif network is base_cases[0]:
                RELAXED_TERMS[type(term)](term, network, weight)
    for constraint in formulation.constraints:
        if type(constraint) in RELAXED_CONSTRAINTS:
            RELAXED_CONSTRAINTS[type(constraint)](constraint, networks)
        elif type(constraint) is not OperatingLimits:  # The networks have these limits already.
            program.add_remark(f"the limit {type(constraint).__name__} is left out")
    for network in networks:
        network.w.add_psd_constraints()
    added = [_add_cost(program, *cost) for network in networks for cost in network.costs.values()]
    return Relaxation(program, [envelope for envelope in added if envelope], count * buses)


def _terms_to_relax(program: ConicProgram, formulation: Formulation) -> list[tuple[float, Term]]:
    """Return the terms that have a relaxation, with their weights. The others must count as 0."""
    (objective,) = formulation.objectives.values()
    named = []
    for name, (weight, term) in zip(objective.weights, formulation.terms[0], strict=True):
        risk = as_risk(name)
        if weight < 0 and type(term) not in LINEAR_TERMS:
            raise NoRelaxationError(f"{name} has no relaxation with a negative weight.")
        if risk is None or not isinstance(term, RiskMeasure):
            named.append((name, weight, term))
            continue
        # The maximum and the conditional value at risk are never below the expected value.
        program.add_remark(f"{name} counts as its expected value")
        for key, (factor, part) in zip(risk.terms, term.terms, strict=True):
            if factor < 0 and type(part) not in LINEAR_TERMS:
                raise NoRelaxationError(f"{key} has no relaxation with a negative weight.")
            total = 1 if part.is_counted_once else formulation.context.weights.sum()
            named.append((key, weight * factor / total, part))
    kinds = {name: type(term) for name, _, term in named}
    left_out = [name for name, kind in kinds.items() if kind not in RELAXED_TERMS]
    refused = [name for name in left_out if kinds[name] not in NONNEGATIVE_TERMS]
    if refused or len(left_out) == len(kinds):
        raise NoRelaxationError(
            f"the term {listed(refused or left_out)} has no relaxation. Choose an objective of "
            f"{listed(name for name, kind in TERM_KINDS.items() if kind in RELAXED_TERMS)}."
        )
    for name in left_out:
        program.add_remark(f"the term {name} counts as 0")
    return [(weight, term) for _, weight, term in named if type(term) in RELAXED_TERMS]


def _operating_points_to_keep(program: ConicProgram, formulation: Formulation, buses: int) -> int:
    """Return how many of the first operating points fit in _MAX_BUSES. All base cases must fit."""
    periods = len(formulation.context.base_cases)
    if buses * periods > _MAX_BUSES:
        size = (
            f"{buses:,} buses in each of {periods:,} states" if periods > 1 else f"{buses:,} buses"
        )
        raise NoRelaxationError(f"it has {size}, and the limit is {_MAX_BUSES:,} in all.")
    count = min(len(formulation.operating_points), _MAX_BUSES // buses)
    if left_out := len(formulation.operating_points) - count:
        program.add_remark(f"the last {left_out} states after an outage are left out")
    return count


def _add_cost(
    program: ConicProgram, cost: UnivariateCost, quantity: Affine, z_scale: float
) -> Envelope | None:
    """Add the cost f(z) of z = z_scale × quantity. Return its envelope, if it needs one.

    A convex quadratic needs none, because the program holds it exactly. Nor does a constant.
    """
    if cost.is_convex_quadratic and not quantity.is_constant:
        c0, c1, c2 = cost.polynomial[:3].tolist()
        z_index = program.as_variable(quantity)
        program.costs.append(Affine(c0, {z_index: c1 * z_scale}))
        program.quadratic_costs[z_index] = program.quadratic_costs.get(z_index, 0) + c2 * z_scale**2
        return None
    lower, upper = program.range_of(quantity * z_scale)
    with np.errstate(all="ignore"):
        z, values = cost.underestimator(lower - _ROUNDING_MARGIN, upper + _ROUNDING_MARGIN)
    if not np.isfinite(values).all():
        raise NoRelaxationError(f"the cost of {cost.label} overflows. Narrow its limits.")
    if not len(z):  # The zones cover the whole range, so the problem is infeasible: −1 ≥ 0.
        program.inequalities.append(Affine(-1))
    elif quantity.is_constant:
        program.costs.append(Affine(values.min()))
    else:
        z_index = program.as_variable(quantity)
        # With this scale, x[t_index] varies about as much as x[z_index] does.
        mean_slope = float(np.ptp(values) / np.ptp(z) * z_scale if len(z) > 1 else 0)
        t_scale = max(mean_slope, 1e-3 * np.abs(values).max()) or 1
        # Each node of the branch and bound gives this variable finite bounds.
        program.costs.append(program.new_variable(-np.inf, np.inf) * t_scale)
        return Envelope(cost, z_index, z_scale, len(program.bounds) - 1, t_scale, (z[0], z[-1]))
    return None
