"""report.html, with its tables and figures as files beside it."""

import base64
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from matbridge.analysis.report.figures import searches
from matbridge.analysis.report.figures.canvas import Picture, save
from matbridge.analysis.report.figures.solution import best_solution
from matbridge.analysis.report.figures.weather import weather
from matbridge.analysis.report.latex import format_table
from matbridge.analysis.report.tables import Table, cells, numeric_columns, tables
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.statistics.standings import Standings
from matbridge.files.csv_writer import write_csv
from matbridge.files.text import replacing

_MOST_ROWS_ON_PAGE = 2000


def write_report(study: ResultsFolder) -> Path:
    for name in ("tables", "figures"):
        (study.folder / name).mkdir(exist_ok=True)
    finished = [name for name in study.objectives if (study.trials["objective"] == name).any()]
    sections = [
        _section(Standings(study, objective), stem)
        for objective, stem in zip(finished, _file_stems(finished), strict=True)
    ]
    environment = Environment(
        loader=PackageLoader("matbridge.analysis.report", "."),
        autoescape=True,
        undefined=StrictUndefined,
    )
    page = environment.get_template("report.html.j2").render(
        study=study,
        sections=sections,
        fronts=_saved(searches.fronts(study), study.folder, ""),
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
    folder = standings.study.folder
    pictures = [
        searches.convergence(standings),
        searches.distributions(standings),
        searches.success_map(standings),
        *best_solution(standings),
    ]
    written = [_written(table, folder, stem, standings.objective) for table in tables(standings)]
    return {
        "objective": standings.objective,
        "formula": standings.study.definition.objective(standings.objective)[1],
        "anchor": f"objective-{stem}",
        "answer": standings.answer(),
        "tables": written,
        "pictures": _saved(pictures, folder, f"{stem}-"),
    }


def _written(table: Table, folder: Path, stem: str, objective: str) -> dict[str, Any]:
    file = f"tables/{stem}-{table.name}"
    write_csv(table.frame, folder / f"{file}.csv")
    with replacing(folder / f"{file}.tex") as tex:
        tex.write(format_table(table, objective))
    rows = cells(table._replace(frame=table.frame.head(_MOST_ROWS_ON_PAGE)))
    return table._asdict() | {"file": file, "rows": rows, "numeric": numeric_columns(table)}


def _saved(pictures: Iterable[Picture], folder: Path, prefix: str) -> list[dict[str, str]]:
    """Each with its image as text, so that the page stands alone."""
    saved = []
    for name, caption, figure in pictures:
        image = save(figure, folder / "figures" / f"{prefix}{name}").read_bytes()
        saved.append({"caption": caption, "png": base64.b64encode(image).decode()})
    return saved
