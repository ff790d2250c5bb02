"""All that the report says about the network. What it shows follows from what the problem holds."""

from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from matbridge.analysis.report.figures.canvas import Picture
from matbridge.analysis.report.grid import day, worst_outages
from matbridge.analysis.report.grid.broken_limits import broken_limits
from matbridge.analysis.report.grid.chosen_places import places_table
from matbridge.analysis.report.grid.examiner import Examined, Examiner
from matbridge.analysis.report.grid.operating_point import operating_point
from matbridge.analysis.report.grid.outcomes import flow_rows, other_costs
from matbridge.analysis.report.solutions import Showcase
from matbridge.analysis.report.tables.solution_table import Row
from matbridge.analysis.report.tables.table import Table
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.standings import Standings
from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import has_numba, open_engine


class Shown(NamedTuple):
    outcomes: list[Row]
    """For the table of solutions."""
    tables: list[Table]
    pictures: Iterable[Picture]
    """Drawn when they are asked for."""


class GridParts:
    """Of a problem without a case there are none."""

    def __init__(self, study: ResultsFolder) -> None:
        self.study = study

    @cached_property
    def _engine(self) -> Engine:
        """The run's own, which sees a limit to the same last digit, unless it needs Octave."""
        name = "numba" if self.study.settings["engine"] == "numba" and has_numba() else "scipy"
        return open_engine(name, self.study.matpower_settings(MatpowerSettings()))

    def of_solutions(self, showcase: Showcase) -> Shown:
        if not self.study.has_grid:
            return Shown([], [], [])
        examiner = Examiner(self.study, self._engine, showcase.objectives[0], showcase.scenario)
        each = {s.algorithm: examiner.examined(s.point) for s in showcase.solutions}
        points = np.array([solution.point for solution in showcase.solutions])
        rows = [*flow_rows([*each.values()]), *other_costs(examiner, showcase.objectives, points)]
        best = each[showcase.best.algorithm]
        tables = [*places_table(showcase, each), *_tables(best, showcase.caption())]
        return Shown(rows, tables, _pictures(best, showcase.caption()))

    def of_failures(self, standings: Standings) -> Iterator[Table]:
        if self.study.has_grid and not standings.trials["success"].all():
            yield broken_limits(standings, self._engine)


def _tables(best: Examined, caption: str) -> Iterator[Table]:
    if best.outages and best.has_flows:
        yield worst_outages.outage_table(best, caption)
    if best.hours > 1 and best.has_flows:
        yield day.schedule_table(best, caption)


def _pictures(best: Examined, caption: str) -> Iterator[Picture]:
    if best.has_flows:
        yield operating_point(best, caption)
        if best.outages:
            yield worst_outages.outage_picture(best, caption)
        if best.hours > 1:
            yield day.schedule_picture(best, caption)
