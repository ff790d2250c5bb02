"""The page report.html, and the files of its tables and figures."""

import base64
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from matbridge.activity import step
from matbridge.analysis.remarks import remarks
from matbridge.analysis.report import figures
from matbridge.analysis.report.figures import ReportFigure
from matbridge.analysis.report.latex import format_table
from matbridge.analysis.report.network.content import NetworkReport
from matbridge.analysis.report.solutions import best_compromises, best_solutions, solution_table
from matbridge.analysis.report.tables import ReportTable, cost_tables, front_tables
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.comparison import (
    AlgorithmComparison,
    FrontComparison,
    compare_algorithms,
)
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
    figures: list[ReportFigure]


def write_report(results: ResultsFolder) -> Path:
    """Write the page with the folders tables/ and figures/, and return the page's path."""
    folder = results.folder
    fronts = [FrontComparison(results, front_set) for front_set in results.front_sets]
    costs = compare_algorithms(results)
    stems = _file_stems(["front"] * len(fronts) + [comparison.objective for comparison in costs])
    network = NetworkReport(results)
    with step("comparing the algorithms, and solving their solutions again"):
        sections = [_front_section(comparison, network) for comparison in fronts]
        sections += [_cost_section(comparison, network) for comparison in costs]
    environment = Environment(
        loader=PackageLoader("matbridge.analysis.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    page = environment.get_template("report.html.j2").render(
        results=results,
        sections=[_save_section(*pair, folder) for pair in zip(sections, stems, strict=True)],
        remarks=remarks(results),
        weather=_save_figures(figures.weather_figures(results.definition), folder, ""),
    )
    with replacing(folder / "report.html") as file:
        file.write(page)
    return folder / "report.html"


def _file_stems(objectives: list[str]) -> list[str]:
    """Return a distinct start of a file name for each objective, safe on any file system."""
    stems = [re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40] for name in objectives]
    distinct = []
    for number, stem in enumerate(stems, 1):
        if not stem or stems.count(stem) > 1:
            stem = distinct_name(f"{stem}-{number}".lstrip("-"), stems)
        distinct.append(stem)
    return distinct


def _cost_section(comparison: AlgorithmComparison, network: NetworkReport) -> ReportSection:
    title = comparison.objective
    _, objective = comparison.results.definition.objective(title)
    zones = ", outside the prohibited zones" if objective.zones else ""
    introduction = f"Minimises {objective.sum}{zones}."
    best = best_solutions(comparison)
    content = network.describe(best)
    tables = [*cost_tables(comparison), *content.tables, solution_table(best, content.rows)]
    tables += network.failure_tables(comparison)
    plots = [
        *content.figures,
        figures.convergence_figure(comparison),
        figures.final_costs_figure(comparison),
        figures.success_rate_figure(comparison),
    ]
    conclusion = comparison.conclusion()
    return ReportSection(title, introduction, conclusion, comparison.caveats, tables, plots)


def _front_section(comparison: FrontComparison, network: NetworkReport) -> ReportSection:
    title = comparison.title
    introduction = "front.csv has the fronts' points, and indicators.csv a row per trial."
    tables = list(front_tables(comparison))
    plots = list(figures.front_figures(comparison))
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
        "tables": [_save_table(table, folder, stem, section.title) for table in section.tables],
        "figures": _save_figures(section.figures, folder, f"{stem}-"),
    }


def _save_table(table: ReportTable, folder: Path, stem: str, subject: str) -> dict[str, Any]:
    """Save a table as CSV and LaTeX, and return its values for the template."""
    file = f"tables/{stem}-{table.name}"
    with step(f"writing {file}"):
        with unless_in_use(_REMEDY):
            write_csv(table.frame, folder / f"{file}.csv")
        with unless_in_use(_REMEDY), replacing(folder / f"{file}.tex") as tex:
            tex.write(format_table(table, subject))
    rows = table._replace(frame=table.frame.head(_MAX_ROWS_ON_PAGE)).formatted_rows()
    return table._asdict() | {"file": file, "rows": rows, "numeric": table.numeric()}


def _save_figures(plots: Iterable[ReportFigure], folder: Path, prefix: str) -> list[dict[str, str]]:
    """Save each figure as PDF and PNG, and return the captions and images for the template.

    The images are encoded as Base64 text, so that the page needs no other file.
    """
    embedded = []
    for plot in plots:
        with step(f"drawing figures/{prefix}{plot.name}"):
            images = plot.render()
        for suffix, image in images.items():
            path = folder / "figures" / f"{prefix}{plot.name}.{suffix}"
            with unless_in_use(_REMEDY), replacement(path) as partial:
                partial.write_bytes(image)
        if plot.on_page:
            png = base64.b64encode(images["png"]).decode()
            embedded.append({"caption": plot.caption, "png": png})
    return embedded
