"""The generators' reactive power: its division at a shared bus, and the enforcement of its limits.

Both follow MATPOWER's legacy core, in pfsoln and in runpf.
"""

from collections.abc import Callable, Sequence

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, Solver
from matbridge.powerflow.results import PowerFlowResults

Prepare = Callable[[Case, Sequence[CaseEntry]], Solver]

_EPS = np.finfo(float).eps
# MATPOWER converts a bus only if a generator is beyond its Q limit by more than this, in MVAr.
Q_LIMIT_TOLERANCE = 5e-6


class ReactiveSharing:
    """The division of a bus's total Qg among its generators, as in pfsoln.

        Qg = Qmin + (total − Σ Qmin) (Qmax − Qmin) / Σ (Qmax − Qmin)

    So each generator is at the same fraction of its range. If the ranges add up to 0, the
    generators share total − Σ Qmin equally. An infinite limit counts as
    ±(|total| + Σ |finite limits|).
    """

    def __init__(self, topology: Topology) -> None:
        self._gen = topology.case.gen
        regulating = np.flatnonzero(topology.gen_regulates)
        buses = topology.gen_bus[regulating]
        self.groups = [regulating[buses == bus] for bus in np.flatnonzero(np.bincount(buses) > 1)]

    def split(self, qg: Floats, gen: Floats | None = None) -> None:
        """Replace each regulating generator's value, which is the total of its bus, by its share.

        `qg` has the shape (generators, candidates), and is changed in place. The limits are those
        of the table `gen`, or else of the case.
        """
        gen = self._gen if gen is None else gen
        for gens in self.groups:
            qg[gens] = self._shares(gen[gens][:, [c.QMIN, c.QMAX]], qg[gens[0]])

    def _shares(self, limits: Floats, total: Floats) -> Floats:
        finite = np.isfinite(limits)
        proxy_limit = np.abs(total) + np.abs(limits[finite]).sum()
        proxies = np.sign(limits)[..., None] * proxy_limit
        bounded = np.where(finite[..., None], limits[..., None], proxies)
        q_min = bounded[:, 0]
        q_range = bounded[:, 1] - bounded[:, 0]
        surplus = total - sum(q_min)
        total_range = sum(q_range)
        has_no_range = np.abs(total_range) < 10 * _EPS
        fraction = np.where(has_no_range, 1 / len(limits), q_range / (total_range + _EPS))
        return q_min + surplus * fraction


def q_violations(topology: Topology, qg: Floats) -> tuple[Floats, Floats]:
    """Return by how many MVAr each generator in service is above Qmax, and below Qmin, or 0."""
    gen = topology.case.gen
    on = topology.gen_on[:, None]
    above = qg - gen[:, [c.QMAX]]
    below = gen[:, [c.QMIN]] - qg
    return (
        np.where(on & (above > Q_LIMIT_TOLERANCE), above, 0),
        np.where(on & (below > Q_LIMIT_TOLERANCE), below, 0),
    )


def violates_q_limits(topology: Topology, flows: PowerFlowResults) -> Bools:
    return np.add(*q_violations(topology, flows["qg"])).sum(axis=0) > 0


def with_q_limits(
    prepare: Prepare, case: Case, entries: Sequence[CaseEntry], worst_first: bool
) -> Solver:
    """Return a solver that enforces the Q limits, given a `prepare` whose solvers ignore them."""
    solve_without_limits = prepare(case, entries)
    topology = Topology(case)

    def solve_one(variant: Case) -> PowerFlowResults:
        return prepare(variant, [])(np.empty((1, 0)))

    def solve(values: Floats) -> PowerFlowResults:
        flows = solve_without_limits(values)
        for k in np.flatnonzero(violates_q_limits(topology, flows)):
            variant = case.copy()
            for entry, value in zip(entries, values[k], strict=True):
                getattr(variant, entry.table)[entry.row, entry.column] = value
            flows.replace(np.array([k]), solve_within_q_limits(solve_one, variant, worst_first))
        return flows

    return solve


def solve_within_q_limits(
    solve: Callable[[Case], PowerFlowResults], case: Case, worst_first: bool
) -> PowerFlowResults:
    """Solve the case again and again, until no Q limit is violated. The case is modified."""
    topology = Topology(case)
    first_reference = np.argmax(topology.ref)
    reference_angle = case.bus[first_reference, c.VA]
    iterations = 0
    while True:
        flows = solve(case)
        flows.iterations += iterations
        iterations = flows.iterations[0]
        if not violates_q_limits(topology, flows)[0]:
            break
        converted = _convert_violators(topology, flows, worst_first)
        if converted is None:
            flows.table[:] = np.nan
            flows.converged[:] = False
            break
        topology = converted
    # The slack may have moved to another bus. The angles stay relative to the original reference.
    rotation = np.exp(1j * np.radians(reference_angle - flows["va"][first_reference]))
    rotation = np.where(topology.bus_on[:, None], rotation, 1)
    voltage = (flows["v_real"] + 1j * flows["v_imag"]) * rotation
    flows["v_real"][:] = voltage.real
    flows["v_imag"][:] = voltage.imag
    return flows


def _convert_violators(
    topology: Topology, flows: PowerFlowResults, worst_first: bool
) -> Topology | None:
    """Fix the violating generators at their limits, and turn their buses into PQ buses.

    The case is modified. Return its new topology, or None if the limits cannot be met.
    """
    case = topology.case
    above, below = (excess[:, 0] for excess in q_violations(topology, flows["qg"]))
    violating = above + below > 0
    if np.array_equal(violating, topology.gen_regulates) and not (above.any() and below.any()):
        return None
    if worst_first:
        worst_gen = np.argmax(np.concatenate([above, below])) % len(above)
        violating = np.arange(len(above)) == worst_gen
    buses = topology.gen_bus[violating]
    if topology.ref.sum() > 1 and topology.ref[buses].any():
        return None
    case.bus[:, c.VM] = flows["vm"][:, 0]
    case.bus[:, c.VA] = flows["va"][:, 0]
    case.gen[:, c.PG] = flows["pg"][:, 0]
    case.gen[:, c.QG] = flows["qg"][:, 0]
    limit = np.where(above > 0, case.gen[:, c.QMAX], case.gen[:, c.QMIN])
    case.gen[violating, c.QG] = limit[violating]
    case.bus[topology.ref, c.BUS_TYPE] = c.REF
    case.bus[buses, c.BUS_TYPE] = c.PQ
    converted = Topology(case)
    return converted if converted.ref.any() else None
