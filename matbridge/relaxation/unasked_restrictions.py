"""Where a problem is narrower than runopf's, although none of its keys asks for that.

A power flow fixes some quantities that runopf is free to choose. The relaxation frees them, so
that a bound holds for runopf's problem too, and each one gets a remark.
"""

import numpy as np

from matbridge.errors import listed
from matbridge.grid import columns as c
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.constraints.case_limits import CapabilityCurves
from matbridge.problem.controls.setpoints import ReactivePower, VoltageSetpoint
from matbridge.problem.formulation import Formulation
from matbridge.problem.terms.thermal import FuelCost

_QUANTITIES = {"qg": "the Q of the generator", "pg": "the P of the generator", "vg": "the voltage"}


def frozen_inputs(formulation: Formulation) -> frozenset[CaseEntry]:
    """Return the inputs that keep the case's value only because of a default or a new slack.

    A `vg` control is meant to free the reactive dispatch, but it misses the generators on PQ
    buses. A `qg` entry shows that the user has chosen among those.
    """
    topology = formulation.topology
    gen = formulation.case.gen
    kinds = set(map(type, formulation.spec.controls))
    frozen = set(formulation.context.frozen_by_roles)
    if VoltageSetpoint in kinds and ReactivePower not in kinds:
        has_range = gen[:, c.QMIN] < gen[:, c.QMAX]
        on_pq_bus = topology.gen_on & ~topology.gen_regulates
        frozen |= {CaseEntry("qg", row) for row in np.flatnonzero(on_pq_bus & has_range).tolist()}
    return frozenset(frozen - set(formulation.controls.entries))


def restriction_remarks(formulation: Formulation) -> list[str]:
    """Return a remark for each restriction that the bound does not count on."""
    frozen = frozen_inputs(formulation)
    remarks = []
    for kind, quantity in _QUANTITIES.items():
        if rows := [slot.row for slot in frozen if slot.input == kind]:
            remarks.append(
                f"the problem is narrower than runopf's: it fixes {quantity} at bus "
                f"{_buses(formulation, rows)}, which the bound leaves free (add a {kind} control "
                "to free it in a search too)"
            )
    if rows := _restricted_by_sharing(formulation):
        remarks.append(
            f"the problem is narrower than runopf's: the generators at bus "
            f"{_buses(formulation, rows)} share their Q in fixed parts, which the bound leaves free"
        )
    return remarks


def _restricted_by_sharing(formulation: Formulation) -> list[int]:
    """Return the generators for which it matters how the power flow divides their bus's Q.

    Each gets the same fraction of its range. That loses nothing under plain limits, but it does
    under a reactive cost or a capability curve.
    """
    topology = formulation.topology
    gen = formulation.case.gen
    matters = np.zeros(len(gen), dtype=bool)
    for limit in formulation.constraints:
        if isinstance(limit, CapabilityCurves):
            matters[limit.rows] = True
    for _, term in formulation.terms[0]:
        if isinstance(term, FuelCost):
            curves = term.curves
            priced = [*np.flatnonzero(curves.polynomials[:-1].any(axis=0)), *curves.segments]
            matters[[row - len(gen) for row in priced if row >= len(gen)]] = True
    flexible = topology.gen_regulates & (gen[:, c.QMIN] < gen[:, c.QMAX])
    per_bus = np.bincount(topology.gen_bus[flexible], minlength=len(topology.bus_on))
    return list(np.flatnonzero(matters & flexible & (per_bus[topology.gen_bus] > 1)).tolist())


def _buses(formulation: Formulation, generators: list[int]) -> str:
    return listed(np.unique(formulation.case.gen[generators, c.GEN_BUS]).astype(int))
