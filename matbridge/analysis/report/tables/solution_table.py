"""Each algorithm's solution in a column: its controls beside their limits, then what they give."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from matbridge.analysis.report.solutions import Showcase
from matbridge.analysis.report.tables.table import OnPage, Table
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.files.text import distinct_name
from matbridge.problem.definition import ProblemDefinition

_MOST_OPEN_ROWS = 60


class Row(NamedTuple):
    quantity: str
    unit: str
    values: Sequence[float]
    """One for each solution."""
    lower: float = np.nan
    upper: float = np.nan
    style: str = "z.4f"


def cost_row(definition: ProblemDefinition, objective: str, costs: Sequence[float]) -> Row:
    style = "z.6f" if any(abs(cost) < 10 for cost in costs) else "z.4f"
    return Row(objective, definition.objective(objective)[1].unit, costs, style=style)


def solution_table(study: ResultsFolder, showcase: Showcase, outcomes: Sequence[Row]) -> Table:
    solutions = showcase.solutions
    rows = []
    for k, variable in enumerate(study.definition.variables(showcase.scenario)):
        style = ".0f" if variable.choices else "z.4f"
        values = [solution.point[k] for solution in solutions]
        rows.append(
            Row(variable.name, variable.unit, values, variable.lower, variable.upper, style)
        )
    rows += outcomes
    rows += [
        cost_row(study.definition, name, [s.costs[name] for s in solutions])
        for name in showcase.objectives
    ]
    rows.append(Row("feasible", "", [solution.feasible for solution in solutions], style=".0f"))
    rows.append(Row("trial", "", [solution.trial for solution in solutions], style=".0f"))
    frame = pd.DataFrame(rows)[["quantity", "unit", "lower", "upper"]]
    for k, solution in enumerate(solutions):
        frame[distinct_name(solution.algorithm, frame.columns)] = [float(r.values[k]) for r in rows]
    note = "Feasible is 1 or 0. The CSV file has all the digits, which a solution on a limit needs."
    if failed := [solution.algorithm for solution in solutions if not solution.feasible]:
        note = f"NOT feasible: {', '.join(failed)}. {note}"

    def style_of(row: int, column: str) -> str:
        return "z.6g" if column in ("lower", "upper") else rows[row].style

    title = f"Each algorithm's {showcase.kind}{showcase.in_scenario}"
    shown: OnPage = "open" if len(rows) <= _MOST_OPEN_ROWS else "folded"
    name = showcase.kind.replace(" ", "-")
    return Table(name, title, note, frame, style_of, shown, keys=4, caveats=showcase.caveats)
