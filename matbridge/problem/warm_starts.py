"""Control vectors whose power flow is likely to converge. On a large network, random ones fail."""

import numpy as np
import scipy
from scipy.sparse import csr_array, eye_array
from scipy.sparse.linalg import splu

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, InputVector
from matbridge.problem.formulation import Formulation

_DEMAND_WITH_LOSSES = 1.02


def warm_starts(formulation: Formulation) -> Floats:
    """Return two vectors: the case's own setpoints, and the same with a minimum-flow dispatch."""
    case = formulation.case
    controls = formulation.controls
    topology = formulation.topology
    own = np.zeros(len(controls.names))
    for edit in controls.edits:
        if edit.operation == "set" and edit.location is None:
            entry = edit.entries[0]
            own[edit.columns] = getattr(case, entry.table)[entry.row, entry.column] / edit.factor
    own = controls.rounded(np.nan_to_num(own).clip(controls.lower, controls.upper)[None])
    redispatched = own.copy()
    columns = [controls.columns_of(CaseEntry("pg", row)) for row in range(len(case.gen))]
    dispatched = {row: column for row, column in enumerate(columns) if column is not None}
    rows = list(dispatched)
    given = InputVector(case, controls.entries).for_batch(controls.inputs(own))
    for index, point in enumerate(formulation.context.base_cases if dispatched else ()):
        bounds = np.tile(given.pg[:, index] * topology.gen_on, (2, 1))
        bounds[:, topology.slack_gens] = case.gen[topology.slack_gens][:, [c.PMIN, c.PMAX]].T
        variables = [column[point.decision] for column in dispatched.values()]
        bounds[:, rows] = controls.lower[variables], controls.upper[variables]
        demand = _DEMAND_WITH_LOSSES * given.pd[:, index] * topology.bus_on
        redispatched[0, variables] = _dc_minimum_flow_dispatch(topology, demand, bounds)[rows]
    return np.vstack([own, redispatched.clip(controls.lower, controls.upper)])


def _dc_minimum_flow_dispatch(topology: Topology, demand: Floats, bounds: Floats) -> Floats:
    """Return the outputs within `bounds` that meet the demand with the least Σ |z| P² of branches.

    In the DC power flow B θ = Pg − Pd, the branch flows P are linear in the outputs. So this is a
    linear least-squares problem with bounds, in which one more row stands for the power balance.
    """
    case = topology.case
    on = np.flatnonzero(topology.branch_on)
    roots = np.hypot(case.branch[on, c.BR_R], case.branch[on, c.BR_X]) ** -0.5
    ends = np.tile(np.arange(len(on)), 2), np.append(topology.from_bus[on], topology.to_bus[on])
    incidence = csr_array((np.append(roots, -roots), ends), shape=(len(on), len(case.bus)))
    injections = np.zeros((len(case.bus), len(case.gen) + 1))
    injections[topology.gen_bus, np.arange(len(case.gen))] = 1
    injections[:, -1] = demand
    # A weak tie from each bus to the ground makes B regular, and takes any imbalance.
    susceptance = incidence.T @ incidence + eye_array(len(case.bus)) / (100 * len(case.bus))
    angles = splu(susceptance.tocsc()).solve(injections)
    flows = np.vstack([incidence @ angles, 10 * injections.sum(axis=0)])
    upper = np.maximum(bounds[1], bounds[0] + 1e-6)
    fit = scipy.optimize.lsq_linear
    return fit(flows[:, :-1], flows[:, -1], (bounds[0], upper), tol=1e-4, max_iter=30).x
