"""The page report.html, and the files of its tables and figures."""

import base64
import itertools
import math
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from matbridge.activity import step
from matbridge.analysis.remarks import remarks
from matbridge.analysis.report import figures
from matbridge.analysis.report.latex import format_table
from matbridge.analysis.report.network.content import NetworkReport
from matbridge.analysis.report.overview_tables import overview_tables
from matbridge.analysis.report.plotting import ReportFigure, journal_style
from matbridge.analysis.report.solutions import best_compromises, best_solutions, solution_table
from matbridge.analysis.report.tables import ReportTable, cost_tables, front_tables
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.selection import find_label
from matbridge.analysis.statistics.comparison import AlgorithmComparison, FrontComparison
from matbridge.analysis.statistics.convergence import DEFAULT_TARGET_PERCENT
from matbridge.analysis.statistics.overview import Overview
from matbridge.errors import InputError, listed
from matbridge.files.tables import write_csv
from matbridge.files.text import distinct_name, replacement, replacing, unless_in_use

_REMEDY = "'matbridge report' again"
_MAX_ROWS_ON_PAGE = 2000


class ReportSection(NamedTuple):
    """The part of the page for one objective, or for one set of Pareto fronts."""

    title: str
    introduction: str
    conclusion: list[str]
    caveats: list[str]
    tables: list[ReportTable]
    figures: Iterable[ReportFigure]


def write_report(
    out: Path, folders: list[ResultsFolder], focus: str | None = None, target: float | None = None
) -> Path:
    """Write the page with the folders tables/ and figures/, and return the page's path.

    Args:
        out: The folder to write into.
        folders: The results of each problem.
        focus: The label of the algorithm that the others are tested against.
        target: A trial reaches the target if its cost is at most this many per cent above the best.
    """
    if target is not None and not 0 <= target < math.inf:
        raise InputError(
            f"The target cannot be {target}. Give a per cent of 0 or more, such as 0.1."
        )
    if focus is not None:
        labels = [label for results in folders for label in results.algorithms_in(results.trials)]
        focus = find_label(focus, labels)
    with step("comparing the algorithms"):
        overview = Overview(folders, focus)
        opening = {
            "tables": {
                table.name: _save_table(table, out, "", "") for table in overview_tables(overview)
            },
            "figures": _save_figures(figures.critical_difference_figures(overview), out, ""),
        }
    prefixes = [f"{stem}-" for stem in _file_stems([results.name for results in folders])]
    percent = DEFAULT_TARGET_PERCENT if target is None else target
    problems = [
        _save_problem(overview, results, out, prefix if len(folders) > 1 else "", percent)
        for results, prefix in zip(folders, prefixes, strict=True)
    ]
    environment = Environment(
        loader=PackageLoader("matbridge.analysis.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    page = environment.get_template("report.html.j2").render(
        title=listed(dict.fromkeys(results.description["name"] for results in folders)),
        overview=overview,
        opening=opening,
        problems=problems,
    )
    with replacing(out / "report.html") as file:
        file.write(page)
    return out / "report.html"


def _save_problem(
    overview: Overview, results: ResultsFolder, out: Path, prefix: str, target_percent: float
) -> dict[str, Any]:
    """Save the tables and figures of one problem, and return its values for the template."""
    fronts = [comparison for comparison in overview.fronts if comparison.results is results]
    costs = [comparison for comparison in overview.costs if comparison.results is results]
    stems = _file_stems(["front"] * len(fronts) + [comparison.objective for comparison in costs])
    network = NetworkReport(results)
    with step("comparing the algorithms, and solving their solutions again"):
        sections = [_front_section(overview.title_of(each), each, network) for each in fronts]
        sections += [_cost_section(overview.title_of(c), c, network, target_percent) for c in costs]
    return {
        "results": results,
        "sections": [
            _save_section(s, prefix + stem, out) for s, stem in zip(sections, stems, strict=True)
        ],
        "remarks": remarks(results),
        "weather": _save_figures(network.weather_figures(), out, prefix),
    }


def _file_stems(names: list[str]) -> list[str]:
    """Return a distinct part of a file name for each name, safe on any file system."""
    stems = [re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40] for name in names]
    distinct = []
    for number, stem in enumerate(stems, 1):
        if not stem or stems.count(stem) > 1:
            stem = distinct_name(f"{stem}-{number}".lstrip("-"), stems)
        distinct.append(stem)
    return distinct


def _cost_section(
    title: str, comparison: AlgorithmComparison, network: NetworkReport, target_percent: float
) -> ReportSection:
    _, objective = comparison.results.definition.objective(comparison.objective)
    zones = ", outside the prohibited zones" if objective.zones else ""
    introduction = f"Minimises {objective.sum}{zones}."
    best = best_solutions(comparison)
    content = network.describe(best)
    tables = [*cost_tables(comparison), *content.tables, solution_table(best, content.rows)]
    tables += network.failure_tables(comparison)
    plots = itertools.chain(figures.CostFigures(comparison, target_percent), content.figures)
    conclusion = comparison.conclusion()
    return ReportSection(title, introduction, conclusion, comparison.caveats, tables, plots)


def _front_section(
    title: str, comparison: FrontComparison, network: NetworkReport
) -> ReportSection:
    introduction = "front.csv has the fronts' points, and indicators.csv a row per trial."
    tables = list(front_tables(comparison))
    plots = figures.front_figures(comparison)
    if comparison.compromises:
        best = best_compromises(comparison)
        content = network.describe(best)
        tables += [*content.tables, solution_table(best, content.rows)]
    conclusion = comparison.conclusion()
    return ReportSection(title, introduction, conclusion, comparison.caveats, tables, plots)


def _save_section(section: ReportSection, stem: str, folder: Path) -> dict[str, Any]:
    """Save a section's tables and figures, and return the section's values for the template."""
    return section._asdict() | {
        "anchor": f"objective-{stem}",
        "tables": [
            _save_table(table, folder, f"{stem}-", section.title) for table in section.tables
        ],
        "figures": _save_figures(section.figures, folder, f"{stem}-"),
    }


def _save_table(table: ReportTable, folder: Path, prefix: str, subject: str) -> dict[str, Any]:
    """Save a table as CSV and LaTeX, and return its values for the template."""
    file = f"tables/{prefix}{table.name}"
    with step(f"writing {file}"):
        with unless_in_use(_REMEDY):
            write_csv(table.frame if table.data is None else table.data, folder / f"{file}.csv")
        with unless_in_use(_REMEDY), replacing(folder / f"{file}.tex") as tex:
            tex.write(format_table(table, subject))
    count = 0 if table.visibility == "hidden" else _MAX_ROWS_ON_PAGE
    rows = table._replace(frame=table.frame.head(count)).formatted_rows()
    return table._asdict() | {"file": file, "rows": rows, "numeric": table.numeric()}


@journal_style()
def _save_figures(plots: Iterable[ReportFigure], folder: Path, prefix: str) -> list[dict[str, Any]]:
    """Save each figure as PDF, PNG and CSV, and return the captions and images for the template.

    The images are encoded as Base64 text, so that the page needs no other file. `plots` must be
    lazy, so that each figure is created here, in the report's style.
    """
    embedded = []
    for plot in plots:
        file = f"figures/{prefix}{plot.name}"
        with step(f"drawing {file}"):
            images = plot.render()
        for suffix, image in images.items():
            with unless_in_use(_REMEDY), replacement(folder / f"{file}.{suffix}") as partial:
                partial.write_bytes(image)
        with unless_in_use(_REMEDY):
            write_csv(plot.data, folder / f"{file}.csv")
        if plot.on_page:
            png = base64.b64encode(images["png"]).decode()
            embedded.append(
                {"caption": plot.caption, "png": png, "file": file, "narrow": plot.fits_column}
            )
    return embedded
