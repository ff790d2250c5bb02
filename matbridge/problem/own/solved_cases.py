"""Flows as the cases that runpf would return, whichever engine solved them."""

import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.solved import BatchSolution
from matbridge.problem.terms.cost_curves import with_usable_costs
from matbridge.usercode.functions import Cases, UserFunction

_PF = 13


def values_of(
    function: UserFunction, controls: VariableSet, solved: BatchSolution, settings: MatpowerSettings
) -> Floats:
    """A column for each flow, in one call. It is not asked about one that diverged."""
    columns = np.flatnonzero(solved.flows.converged)
    if not len(columns):
        return np.full((1, len(solved.inputs)), np.nan)
    answers = function.on_cases(_cases(controls, solved, columns.tolist()), settings)
    values = np.full((len(answers), len(solved.inputs)), np.nan)
    values[:, columns] = answers
    return values


def _cases(controls: VariableSet, solved: BatchSolution, columns: list[int]) -> Cases:
    mpc = with_usable_costs(controls.case).as_mpc()
    flows = solved.flows
    mpc["branch"] = np.pad(mpc["branch"], [(0, 0), (0, 4)])
    each = {name: np.repeat(mpc.pop(name)[..., None], len(columns), axis=2) for name in TABLES}
    buses = controls.case.gen[:, c.GEN_BUS]
    for slot, values in zip(controls.slots, solved.inputs[columns].T, strict=True):
        rows = buses == buses[slot.row] if slot.input == "vg" else slot.row
        each[slot.table][rows, slot.column] = values
    for table, first, quantities in (
        ("bus", c.VM, "vm va"),
        ("gen", c.PG, "pg qg"),
        ("branch", _PF, "pf qf pt qt"),
    ):
        for column, quantity in enumerate(quantities.split(), first):
            each[table][:, column] = flows[quantity][:, columns]
    each["iterations"] = flows.iterations[None, None, columns].astype(float)
    return {"shared": mpc | {"success": 1.0, "et": 0.0}, "each": each}
