"""report.html, with its tables and figures as files beside it."""

import base64
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from matbridge.analysis.remarks import remarks
from matbridge.analysis.report.figures import searches
from matbridge.analysis.report.figures.canvas import Picture, rendered
from matbridge.analysis.report.figures.fronts import front_pictures
from matbridge.analysis.report.figures.solution import best_solution
from matbridge.analysis.report.figures.weather import weather
from matbridge.analysis.report.tables.cost_tables import cost_tables
from matbridge.analysis.report.tables.front_tables import front_tables
from matbridge.analysis.report.tables.latex import format_table
from matbridge.analysis.report.tables.table import Table
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.front_standings import FrontStandings
from matbridge.analysis.statistics.standings import Standings, all_standings
from matbridge.files.csv_writer import write_csv
from matbridge.files.text import replacement, replacing, unless_in_use

_REMEDY = "'matbridge report' again"
_MOST_ROWS_ON_PAGE = 2000


def write_report(study: ResultsFolder) -> Path:
    for name in ("tables", "figures"):
        (study.folder / name).mkdir(exist_ok=True)
    fronts = [FrontStandings(study, trade_off) for trade_off in study.trade_offs]
    costs = all_standings(study)
    stems = _file_stems([standings.objective for standings in costs] + ["front"] * len(fronts))
    sections = [*map(_front_section, fronts, stems[len(costs) :]), *map(_section, costs, stems)]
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
        stem if stem and stems.count(stem) == 1 else f"{stem}-{number}".lstrip("-")
        for number, stem in enumerate(stems, 1)
    ]


def _section(standings: Standings, stem: str) -> dict[str, Any]:
    folder, title = standings.study.folder, standings.objective
    formula = standings.study.definition.objective(title)[1]
    pictures = [
        searches.convergence(standings),
        searches.distributions(standings),
        searches.success_map(standings),
        *best_solution(standings),
    ]
    return {
        "title": title,
        "about": f"Minimises {formula.sum}{', outside the prohibited zones' * formula.zones}.",
        "anchor": f"objective-{stem}",
        "answer": standings.answer(),
        "caveats": standings.caveats,
        "tables": [_written(table, folder, stem, title) for table in cost_tables(standings)],
        "pictures": _saved(pictures, folder, f"{stem}-"),
    }


def _front_section(standings: FrontStandings, stem: str) -> dict[str, Any]:
    folder, title = standings.study.folder, standings.title
    return {
        "title": title,
        "about": "front.csv has the fronts' points, and indicators.csv a row per trial.",
        "anchor": f"objective-{stem}",
        "answer": standings.answer(),
        "caveats": standings.caveats,
        "tables": [_written(table, folder, stem, title) for table in front_tables(standings)],
        "pictures": _saved(front_pictures(standings), folder, f"{stem}-"),
    }


def _written(table: Table, folder: Path, stem: str, subject: str) -> dict[str, Any]:
    file = f"tables/{stem}-{table.name}"
    with unless_in_use(_REMEDY):
        write_csv(table.frame, folder / f"{file}.csv")
    with unless_in_use(_REMEDY), replacing(folder / f"{file}.tex") as tex:
        tex.write(format_table(table, subject))
    rows = table._replace(frame=table.frame.head(_MOST_ROWS_ON_PAGE)).cells()
    return table._asdict() | {"file": file, "rows": rows, "numeric": table.numeric()}


def _saved(pictures: Iterable[Picture], folder: Path, prefix: str) -> list[dict[str, str]]:
    """Each with its image as text, so that the page stands alone."""
    saved = []
    for name, caption, figure in pictures:
        images = rendered(figure)
        for suffix, image in images.items():
            path = folder / "figures" / f"{prefix}{name}.{suffix}"
            with unless_in_use(_REMEDY), replacement(path) as partial:
                partial.write_bytes(image)
        saved.append({"caption": caption, "png": base64.b64encode(images["png"]).decode()})
    return saved
