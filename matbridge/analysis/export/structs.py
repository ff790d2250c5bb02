"""Solutions and results in the forms that MATLAB reads."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import TRIAL_COLUMNS, ResultsFolder
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.results import PowerFlowResults
from matbridge.problem.base.gencost import with_usable_costs


def solved_case(case: Case, flows: PowerFlowResults) -> Case:
    """As runpf would return it, with the flows in the branch table."""
    solved = with_usable_costs(case.copy())
    solved.bus[:, [c.VM, c.VA]] = np.hstack([flows["vm"], flows["va"]])
    solved.gen[:, [c.PG, c.QG]] = np.hstack([flows["pg"], flows["qg"]])
    sent = [flows[quantity] for quantity in ("pf", "qf", "pt", "qt")]
    return replace(solved, branch=np.hstack([solved.branch, *sent]))


def results_structs(study: ResultsFolder) -> dict[str, Any]:
    solutions = study.all_solutions()
    return {
        "trials": _columns(solutions[TRIAL_COLUMNS]),
        "controls": solutions[study.control_names].to_numpy(dtype=float),
        "control_names": study.control_names,
        "summary": _columns(study.summary),
    }


def _columns(table: pd.DataFrame) -> dict[str, Any]:
    """For struct2table."""
    kinds = {"b": bool, "i": float, "f": float}
    return {
        name: table[name].to_numpy(dtype=kinds.get(table[name].dtype.kind, object))[:, None]
        for name in table.columns
    }
