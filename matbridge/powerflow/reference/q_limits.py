"""Enforcing generators' Q limits by turning their buses into PQ buses, as legacy runpf does."""

from collections.abc import Callable, Sequence

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, Solver
from matbridge.powerflow.options import Q_LIMIT_SLACK
from matbridge.powerflow.results import PowerFlowResults

Prepare = Callable[[Case, Sequence[CaseEntry]], Solver]


def q_excess(topology: Topology, qg: Floats) -> tuple[Floats, Floats]:
    """How far each generator in service is above its Qmax, and below its Qmin; else 0."""
    gen = topology.case.gen
    on = topology.gen_on[:, None]
    above = qg - gen[:, [c.QMAX]]
    below = gen[:, [c.QMIN]] - qg
    return (
        np.where(on & (above > Q_LIMIT_SLACK), above, 0),
        np.where(on & (below > Q_LIMIT_SLACK), below, 0),
    )


def violates_q_limits(topology: Topology, flows: PowerFlowResults) -> Bools:
    return np.add(*q_excess(topology, flows["qg"])).sum(axis=0) > 0


def with_q_limits(
    prepare: Prepare, case: Case, slots: Sequence[CaseEntry], worst_first: bool
) -> Solver:
    unlimited = prepare(case, slots)
    topology = Topology(case)

    def solve(values: Floats) -> PowerFlowResults:
        flows = unlimited(values)
        for k in np.flatnonzero(violates_q_limits(topology, flows)):
            variant = case.copy()
            for slot, value in zip(slots, values[k], strict=True):
                getattr(variant, slot.table)[slot.row, slot.column] = value
            flows.replace(np.array([k]), _enforce(prepare, variant, worst_first))
        return flows

    return solve


def _enforce(prepare: Prepare, case: Case, worst_first: bool) -> PowerFlowResults:
    topology = Topology(case)
    first_reference = np.argmax(topology.ref)
    reference_angle = case.bus[first_reference, c.VA]
    iterations = 0
    while True:
        flows = prepare(case, [])(np.empty((1, 0)))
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
    # The slack may have moved; angles stay relative to the original reference.
    turn = np.exp(1j * np.radians(reference_angle - flows["va"][first_reference]))
    voltage = (flows["v_real"] + 1j * flows["v_imag"]) * np.where(topology.bus_on[:, None], turn, 1)
    flows["v_real"][:] = voltage.real
    flows["v_imag"][:] = voltage.imag
    return flows


def _convert_violators(
    topology: Topology, flows: PowerFlowResults, worst_first: bool
) -> Topology | None:
    """Edit the case for the next round. None where the limits cannot be met."""
    case = topology.case
    above, below = (excess[:, 0] for excess in q_excess(topology, flows["qg"]))
    violating = above + below > 0
    if np.array_equal(violating, topology.gen_regulates) and not (above.any() and below.any()):
        return None
    if worst_first:
        violating = np.arange(len(above)) == np.argmax(np.concatenate([above, below])) % len(above)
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
