"""Problems, solutions and results in the forms that MATLAB reads."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import TRIAL_COLUMNS, ResultsFolder
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.flows import Flows
from matbridge.problem.formulation import Formulation
from matbridge.problem.limits import DIVERGED_PENALTY


def _cells(values: Any) -> Any:
    return np.array(list(values), dtype=object)


def _with_usable_costs(case: Case) -> Case:
    """MATPOWER knows no cost model 0, which here marks a generator without a cost."""
    assert case.gencost is not None
    missing = case.gencost[:, c.COST_MODEL] == 0
    if (missing & (case.gen[:, c.GEN_STATUS] > 0)).any():
        return replace(case, gencost=None)
    gencost = case.gencost.copy()
    gencost[np.ix_(missing, [c.COST_MODEL, c.NCOST])] = c.POLYNOMIAL, 1
    return replace(case, gencost=gencost)


def solved_case(case: Case, flows: Flows) -> Case:
    """As runpf would return it, with the flows in the branch table."""
    solved = _with_usable_costs(case.copy())
    solved.bus[:, [c.VM, c.VA]] = np.hstack([flows["vm"], flows["va"]])
    solved.gen[:, [c.PG, c.QG]] = np.hstack([flows["pg"], flows["qg"]])
    sent = [flows[quantity] for quantity in ("pf", "qf", "pt", "qt")]
    return replace(solved, branch=np.hstack([solved.branch, *sent]))


def problem_struct(formulation: Formulation, options: Mapping[str, float | str]) -> dict[str, Any]:
    """What octave/matbridge_objective.m takes. Rows and columns count from 1."""
    controls, zones, spec = formulation.controls, formulation.zones, formulation.spec
    ((name, objective),) = formulation.objectives.items()
    tables, rows, columns = zip(*((s.table, s.row, s.column) for s in controls.slots), strict=True)
    struct = {
        "objective": name,
        "mpc": _with_usable_costs(formulation.case).as_mpc(),
        "names": _cells(controls.names),
        "lower": controls.lower,
        "upper": controls.upper,
        "step": controls.steps,
        "table": _cells(tables),
        "row": np.add(rows, 1.0),
        "column": np.add(columns, 1.0),
        "sign": controls.signs,
        "offset": controls.offsets,
        "terms": _cells(objective.weights),
        "weights": np.array(list(objective.weights.values())),
        "penalty": {key: float(weight) for key, weight in spec.penalty},
        "diverged": DIVERGED_PENALTY,
        "control_zones": zones.moved + np.eye(5)[0] if zones else np.zeros((0, 5)),
        "fixed_zones": zones.penalised + np.eye(3)[0] if zones else np.zeros((0, 3)),
        "slack_zones": spec.slack_zones,
        "overload": float(objective.overload),
        "options": _cells(item for pair in options.items() for item in pair),
    }
    for key in ("valve_point", "emission"):
        if key in objective.weights:
            generators, numbers = formulation.setting.coefficients(key)
            struct[key] = np.column_stack([np.add(generators, 1), numbers.T])
    return struct


def results_structs(study: ResultsFolder) -> dict[str, Any]:
    solutions = study.all_solutions()
    return {
        "trials": _columns(solutions[TRIAL_COLUMNS]),
        "controls": solutions[study.control_names].to_numpy(dtype=float),
        "control_names": _cells(study.control_names),
        "summary": _columns(study.summary),
    }


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    """For struct2table. Whole numbers become doubles, whose arithmetic does not round."""
    kinds = {"b": bool, "i": float, "f": float}
    return {
        name: table[name].to_numpy(dtype=kinds.get(table[name].dtype.kind, object))[:, None]
        for name in table.columns
    }
