"""The best solution of each algorithm, and the table that shows these solutions side by side."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from matbridge.analysis.report.tables import ReportTable, open_if
from matbridge.analysis.results_folder import best_trial
from matbridge.analysis.statistics.comparison import AlgorithmComparison, FrontComparison
from matbridge.arrays import Floats
from matbridge.files.text import distinct_name
from matbridge.problem.definition import ProblemDefinition

_MAX_OPEN_ROWS = 60


class ReportedSolution(NamedTuple):
    algorithm: str
    trial: int
    feasible: bool
    point: Floats
    costs: Mapping[str, float]
    """The stored costs, by objective."""


class BestSolutions(NamedTuple):
    """One solution of each algorithm, in the main scenario of a comparison."""

    kind: str
    """The report's name for them, which is "best solution" or "best compromise"."""
    comparison: AlgorithmComparison | FrontComparison
    objectives: list[str]
    solutions: list[ReportedSolution]
    in_focus: ReportedSolution
    """The solution that the figures show."""

    def caption(self) -> str:
        """Return the words that name `in_focus` at the start of a caption."""
        best = self.in_focus
        feasibility = "feasible" if best.feasible else "NOT feasible"
        details = f"trial {best.trial}, {feasibility}"
        return f"The {self.kind} of {best.algorithm}{self.comparison.in_scenario} ({details})"


def best_solutions(comparison: AlgorithmComparison) -> BestSolutions:
    objective = comparison.objective
    solutions = {}
    for name, row in comparison.best_trials.items():
        point = comparison.results.control_vector(row)
        costs = {objective: float(row["cost"])}
        feasible = bool(row["success"])
        solutions[name] = ReportedSolution(name, int(row["trial"]), feasible, point, costs)
    best = solutions.get(
        comparison.focus, solutions[best_trial(comparison.main_trials)["algorithm"]]
    )
    return BestSolutions("best solution", comparison, [objective], list(solutions.values()), best)


def best_compromises(comparison: FrontComparison) -> BestSolutions:
    """Return each algorithm's best compromise. At least one algorithm must have a front."""
    objectives = comparison.objectives
    solutions = {}
    for name, (trial, values, point) in comparison.compromises.items():
        costs = dict(zip(objectives, values.tolist(), strict=True))
        solutions[name] = ReportedSolution(name, trial, True, point, costs)
    best = solutions.get(comparison.focus, solutions[comparison.best_front["algorithm"]])
    return BestSolutions("best compromise", comparison, objectives, list(solutions.values()), best)


class SolutionRow(NamedTuple):
    """A row of the table of solutions: a quantity, its limits, and its value in each solution."""

    quantity: str
    unit: str
    values: Sequence[float]
    lower: float = np.nan
    upper: float = np.nan
    style: str = "z.4f"


def cost_row(definition: ProblemDefinition, objective: str, costs: Sequence[float]) -> SolutionRow:
    style = "z.6f" if any(abs(cost) < 10 for cost in costs) else "z.4f"
    return SolutionRow(objective, definition.objective(objective)[1].unit, costs, style=style)


def solution_table(best: BestSolutions, network_rows: Sequence[SolutionRow]) -> ReportTable:
    """Return a column for each solution, with its variables, the `network_rows` and its costs."""
    comparison = best.comparison
    definition = comparison.results.definition
    solutions = best.solutions
    rows = []
    for k, variable in enumerate(definition.variables(comparison.main_scenario)):
        style = ".0f" if variable.choices else "z.4f"
        values = [solution.point[k] for solution in solutions]
        bounds = (variable.lower, variable.upper)
        rows.append(SolutionRow(variable.name, variable.unit, values, *bounds, style))
    rows += network_rows
    for name in best.objectives:
        rows.append(cost_row(definition, name, [solution.costs[name] for solution in solutions]))
    rows.append(SolutionRow("feasible", "", [s.feasible for s in solutions], style=".0f"))
    rows.append(SolutionRow("trial", "", [s.trial for s in solutions], style=".0f"))
    frame = pd.DataFrame(rows)[["quantity", "unit", "lower", "upper"]]
    for k, solution in enumerate(solutions):
        frame[distinct_name(solution.algorithm, frame.columns)] = [float(r.values[k]) for r in rows]
    note = "Feasible is 1 or 0. The CSV file has all the digits, which a solution on a limit needs."
    if failed := [solution.algorithm for solution in solutions if not solution.feasible]:
        note = f"NOT feasible: {', '.join(failed)}. {note}"

    def style_of(row: int, column: str) -> str:
        return "z.6g" if column in ("lower", "upper") else rows[row].style

    name = best.kind.replace(" ", "-")
    title = f"Each algorithm's {best.kind}{comparison.in_scenario}"
    shown = open_if(len(rows) <= _MAX_OPEN_ROWS)
    caveats = comparison.caveats
    return ReportTable(name, title, note, frame, style_of, shown, keys=4, caveats=caveats)
