"""report.html, with its tables and figures as files beside it."""

import base64
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from jinja2 import Environment, PackageLoader, StrictUndefined

from matbridge.activity import step
from matbridge.analysis.remarks import remarks
from matbridge.analysis.report.figures import searches
from matbridge.analysis.report.figures.canvas import Picture, rendered
from matbridge.analysis.report.figures.fronts import front_pictures
from matbridge.analysis.report.figures.weather import weather
from matbridge.analysis.report.grid.grid_parts import GridParts
from matbridge.analysis.report.solutions import Showcase, best_compromises, best_solutions
from matbridge.analysis.report.tables.cost_tables import cost_tables
from matbridge.analysis.report.tables.front_tables import front_tables
from matbridge.analysis.report.tables.latex import format_table
from matbridge.analysis.report.tables.solution_table import solution_table
from matbridge.analysis.report.tables.table import Table
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.front_standings import FrontStandings
from matbridge.analysis.statistics.standings import Standings, all_standings
from matbridge.files.csv_writer import write_csv
from matbridge.files.text import distinct_name, replacement, replacing, unless_in_use

_REMEDY = "'matbridge report' again"
_MOST_ROWS_ON_PAGE = 2000


class _Section(NamedTuple):
    title: str
    about: str
    answer: list[str]
    caveats: list[str]
    tables: list[Table]
    pictures: list[Picture]


def write_report(study: ResultsFolder) -> Path:
    fronts = [FrontStandings(study, trade_off) for trade_off in study.trade_offs]
    costs = all_standings(study)
    stems = _file_stems(["front"] * len(fronts) + [standings.objective for standings in costs])
    grid = GridParts(study)
    with step("comparing the algorithms, and solving their solutions again"):
        parts = [_on_fronts(one, grid) for one in fronts] + [_on_costs(one, grid) for one in costs]
    sections = [_laid_out(*pair, study.folder) for pair in zip(parts, stems, strict=True)]
    environment = Environment(
        loader=PackageLoader("matbridge.analysis.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    page = environment.get_template("report.html.j2").render(
        study=study,
        sections=sections,
        remarks=remarks(study),
        weather=_saved(weather(study.definition), study.folder, ""),
    )
    with replacing(study.folder / "report.html") as file:
        file.write(page)
    return study.folder / "report.html"


def _file_stems(objectives: list[str]) -> list[str]:
    """Safe on any file system, and distinct."""
    stems = [re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:40] for name in objectives]
    return [
        stem
        if stem and stems.count(stem) == 1
        else distinct_name(f"{stem}-{number}".lstrip("-"), stems)
        for number, stem in enumerate(stems, 1)
    ]


def _on_costs(standings: Standings, grid: GridParts) -> _Section:
    formula = standings.study.definition.objective(standings.objective)[1]
    about = f"Minimises {formula.sum}{', outside the prohibited zones' * formula.zones}."
    tables, of_the_best = _on_solutions(best_solutions(standings), grid)
    tables = [*cost_tables(standings), *tables, *grid.of_failures(standings)]
    drawers = searches.convergence, searches.distributions, searches.success_map
    pictures = [*of_the_best, *(draw(standings) for draw in drawers)]
    answer = standings.answer()
    return _Section(standings.objective, about, answer, standings.caveats, tables, pictures)


def _on_fronts(standings: FrontStandings, grid: GridParts) -> _Section:
    about = "front.csv has the fronts' points, and indicators.csv a row per trial."
    tables = list(front_tables(standings))
    pictures = list(front_pictures(standings))
    if standings.compromises:
        tables += _on_solutions(best_compromises(standings), grid)[0]
    return _Section(standings.title, about, standings.answer(), standings.caveats, tables, pictures)


def _on_solutions(showcase: Showcase, grid: GridParts) -> tuple[list[Table], Iterable[Picture]]:
    outcomes, tables, pictures = grid.of_solutions(showcase)
    return [*tables, solution_table(grid.study, showcase, outcomes)], pictures


def _laid_out(section: _Section, stem: str, folder: Path) -> dict[str, Any]:
    return section._asdict() | {
        "anchor": f"objective-{stem}",
        "tables": [_written(table, folder, stem, section.title) for table in section.tables],
        "pictures": _saved(section.pictures, folder, f"{stem}-"),
    }


def _written(table: Table, folder: Path, stem: str, subject: str) -> dict[str, Any]:
    file = f"tables/{stem}-{table.name}"
    with step(f"writing {file}"):
        with unless_in_use(_REMEDY):
            write_csv(table.frame, folder / f"{file}.csv")
        with unless_in_use(_REMEDY), replacing(folder / f"{file}.tex") as tex:
            tex.write(format_table(table, subject))
    rows = table._replace(frame=table.frame.head(_MOST_ROWS_ON_PAGE)).cells()
    return table._asdict() | {"file": file, "rows": rows, "numeric": table.numeric()}


def _saved(pictures: Iterable[Picture], folder: Path, prefix: str) -> list[dict[str, str]]:
    """Each with its image as text, so that the page stands alone."""
    saved = []
    for name, caption, figure, on_page in pictures:
        with step(f"drawing figures/{prefix}{name}"):
            images = rendered(figure)
        for suffix, image in images.items():
            path = folder / "figures" / f"{prefix}{name}.{suffix}"
            with unless_in_use(_REMEDY), replacement(path) as partial:
                partial.write_bytes(image)
        if on_page:
            saved.append({"caption": caption, "png": base64.b64encode(images["png"]).decode()})
    return saved
