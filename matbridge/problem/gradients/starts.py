"""Vectors that are likely to have a power flow. On a large network, random ones have none."""

import numpy as np
import scipy
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, Inputs
from matbridge.problem.formulation import Formulation

_DEMAND_WITH_LOSSES = 1.02


def starts(formulation: Formulation) -> Floats:
    """The case's own settings; and those with the dispatch that loads the network least."""
    case = formulation.case
    controls = formulation.controls
    own = np.zeros(len(controls.names))
    for edit in controls.edits:
        if edit.how == "set" and edit.place is None:
            slot = edit.slots[0]
            own[edit.columns] = getattr(case, slot.table)[slot.row, slot.column] / edit.factor
    own = controls.snapped(np.nan_to_num(own).clip(controls.lower, controls.upper)[None])
    calm = own.copy()
    columns = [controls.setting(CaseEntry("pg", k)) for k in range(len(case.gen))]
    dispatched = {row: column for row, column in enumerate(columns) if column is not None}
    given = Inputs(case, controls.slots).filled(controls.inputs(own))
    topology = formulation.topology
    for hour in range(controls.hours if dispatched else 0):
        bounds = np.tile(given.pg[:, hour] * topology.gen_on, (2, 1))
        bounds[:, topology.slack_gens] = case.gen[topology.slack_gens][:, [c.PMIN, c.PMAX]].T
        rows = list(dispatched)
        variables = [column[hour] for column in dispatched.values()]
        bounds[:, rows] = controls.lower[variables], controls.upper[variables]
        demand = _DEMAND_WITH_LOSSES * given.pd[:, hour] * topology.bus_on
        calm[0, variables] = _calm_dispatch(topology, demand, bounds)[rows]
    return np.vstack([own, calm.clip(controls.lower, controls.upper)])


def _calm_dispatch(topology: Topology, demand: Floats, bounds: Floats) -> Floats:
    """The outputs that meet the demand with the least sum of x P² in a DC power flow."""
    case = topology.case
    on = np.flatnonzero(topology.branch_on)
    roots = np.hypot(case.branch[on, c.BR_R], case.branch[on, c.BR_X]) ** -0.5
    ends = np.tile(np.arange(len(on)), 2), np.append(topology.from_bus[on], topology.to_bus[on])
    incidence = csr_array((np.append(roots, -roots), ends), shape=(len(on), len(case.bus)))
    injections = np.zeros((len(case.bus), len(case.gen) + 1))
    injections[topology.gen_bus, np.arange(len(case.gen))] = 1
    injections[:, -1] = demand
    # A weak tie to the ground at each bus takes what is left over, and charges for it.
    susceptance = incidence.T @ incidence + eye_array(len(case.bus)) / (100 * len(case.bus))
    angles = splu(susceptance.tocsc()).solve(injections)
    flows = np.vstack([incidence @ angles, 10 * injections.sum(axis=0)])
    upper = np.maximum(bounds[1], bounds[0] + 1e-6)
    fit = scipy.optimize.lsq_linear
    return fit(flows[:, :-1], flows[:, -1], (bounds[0], upper), tol=1e-4, max_iter=30).x
