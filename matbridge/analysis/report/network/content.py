"""The choice of the network's tables and figures, which depends on what the problem contains."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from matbridge.analysis.report.network import figures, tables
from matbridge.analysis.report.network.inspector import SolutionDetails, SolutionInspector
from matbridge.analysis.report.plotting import ReportFigure
from matbridge.analysis.report.solutions import BestSolutions, SolutionRow, cost_row
from matbridge.analysis.report.tables import ReportTable
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.comparison import AlgorithmComparison
from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import has_numba, open_engine
from matbridge.problem.opf import OpfProblem

# The bars of more periods could not be told apart.
_MAX_PERIODS_DRAWN = 400


class NetworkContent(NamedTuple):
    """What the power flows of the best solutions add to a section of the report."""

    rows: list[SolutionRow]
    """The rows below the variables in the table of solutions."""
    tables: list[ReportTable]
    figures: Iterable[ReportFigure]
    """Each figure is drawn only when the iteration reaches it."""


class NetworkReport:
    """The source of the report's content about the network. A black-box problem has none."""

    def __init__(self, results: ResultsFolder) -> None:
        self.results = results

    @cached_property
    def _engine(self) -> Engine:
        """Return the run's own engine, so that violations are the same to the last digit.

        SciPy is used if that engine needs Octave or is not installed.
        """
        name = "numba" if self.results.settings["engine"] == "numba" and has_numba() else "scipy"
        return open_engine(name, self.results.matpower_settings(MatpowerSettings()))

    def describe(self, best: BestSolutions) -> NetworkContent:
        """Solve the solutions again, and describe their power flows and their other costs."""
        if not self.results.has_network:
            return NetworkContent([], [], [])
        scenario = best.comparison.main_scenario
        inspector = SolutionInspector(self.results, self._engine, best.objectives[0], scenario)
        details = {s.algorithm: inspector.details(s.point) for s in best.solutions}
        all_details = list(details.values())
        rows = [*tables.flow_rows(all_details), *_other_cost_rows(inspector, best)]
        shown = details[best.in_focus.algorithm]
        chosen = [tables.location_table(best, all_details)] if shown.locations else []
        if len(shown.formulation.terms[0]) > 1 and not inspector.has_own_objective:
            chosen.append(tables.cost_parts_table(best, all_details))
        if not shown.base_cases_converged:
            return NetworkContent(rows, chosen, [])
        if shown.contingencies:
            chosen.append(tables.outage_table(shown, best.caption()))
        if shown.formulation.context.is_time_series:
            chosen.append(tables.schedule_table(shown, best.caption()))
        if shown.formulation.context.states.are_weighted:
            chosen += tables.state_tables(shown, best.caption())
        return NetworkContent(rows, chosen, _draw_figures(shown, best.caption()))

    def weather_figures(self) -> Iterator[ReportFigure]:
        if isinstance(self.results.definition, OpfProblem):
            yield from figures.weather_figures(self.results.definition)

    def failure_tables(self, comparison: AlgorithmComparison) -> Iterator[ReportTable]:
        if self.results.has_network and not comparison.trials["success"].all():
            yield tables.violation_table(comparison, self._engine)
        yield from tables.case_limit_tables(comparison)


def _other_cost_rows(inspector: SolutionInspector, best: BestSolutions) -> Iterator[SolutionRow]:
    """Yield the solutions' costs by the problem's objectives that they did not minimise."""
    points = np.array([solution.point for solution in best.solutions])
    for name, objective in inspector.definition.objectives.items():
        costs = None if name in best.objectives else inspector.costs(objective, points)
        if costs is not None:
            yield cost_row(inspector.definition, name, costs.tolist())


def _draw_figures(solution: SolutionDetails, caption: str) -> Iterator[ReportFigure]:
    yield figures.base_case_figure(solution, caption)
    if solution.contingencies:
        yield figures.outage_figure(solution, caption)
    context = solution.formulation.context
    if context.is_time_series and solution.periods <= _MAX_PERIODS_DRAWN:
        yield figures.schedule_figure(solution, caption)
    if context.states.are_weighted and solution.distributions():
        yield figures.distribution_figure(solution, caption)
