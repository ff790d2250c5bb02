"""The plain text that commands print: tables, and the estimate and the summary of a run."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd

    from matbridge.analysis.results_folder import ResultsFolder
    from matbridge.experiment.execution.timing import RunEstimate

_MAX_SUMMARY_ROWS = 60


def print_table(frame: "pd.DataFrame", formats: Mapping[str, str], default: str = ".4f") -> None:
    """Print a table with text aligned left and numbers aligned right. No column is cut short.

    `formats` gives the format of floats by column, and `default` applies to the other columns.
    """
    columns = []
    for name in frame.columns:
        cells = [name, *(_format_cell(value, formats.get(name, default)) for value in frame[name])]
        align = str.rjust if frame[name].dtype.kind in "iuf" else str.ljust
        width = max(map(len, cells))
        columns.append([align(cell, width) for cell in cells])
    for row in zip(*columns, strict=True):
        print("  ".join(row).rstrip())


def _format_cell(value: Any, style: str) -> str:
    if isinstance(value, bool):
        return "yes" if value else "NO"
    if isinstance(value, float):
        return "-" if math.isnan(value) else format(value, style)
    return str(value)


def print_estimate(engine: str, workers: int, estimate: "RunEstimate") -> None:
    from matbridge.experiment.execution.timing import format_duration

    print(f"Trials to run:  {estimate.trials:,}")
    print(f"Evaluations:    {estimate.evaluations:,}")
    print(f"Estimated time: {format_duration(estimate.seconds)} after start-up")
    print(f"Engine:         {engine}, on {workers} {'workers' if workers > 1 else 'worker'}")
    print(f"Estimated disk: {estimate.disk_bytes / 1e6:,.1f} MB")


def print_summary(folder: Path) -> bool:
    """Print the summary of each problem. Return False if MATPOWER disagrees on a trial."""
    from matbridge.analysis.remarks import remarks
    from matbridge.analysis.selection import open_folders
    from matbridge.analysis.statistics.overview import Overview

    problems = open_folders([folder])
    for results in problems:
        if results.folder != folder:
            print(f"Problem {results.name}")
        _print_costs(results)
        print("\nCosts are over the successful trials.", *remarks(results), sep="\n")
        if len(problems) > 1:
            print()
    already_printed = tuple(found.sentence() for each in problems for found in each.duplicates)
    for caveat in Overview(problems).caveats:
        if not caveat.endswith(already_printed):
            print(f"Caveat: {caveat}")
    print(f"Results are in {folder}. For tables and figures: matbridge report {_quoted(folder)}")
    return not any(len(results.verification.disagreeing) for results in problems)


def _print_costs(results: "ResultsFolder") -> None:
    from matbridge.analysis.summary import cost_format

    summary = results.summary
    table = summary.assign(
        successes=summary["successes"].astype(str) + "/" + summary["trials"].astype(str)
    )
    table = table.drop(columns=["trials", "success_rate", "std"])
    if not results.definition.has_scenario_file:
        table = table.drop(columns="scenario")
    print_table(table.head(_MAX_SUMMARY_ROWS), {"evaluations": ".0f"}, cost_format(summary))
    if len(table) > _MAX_SUMMARY_ROWS:
        print(f"... and {len(table) - _MAX_SUMMARY_ROWS} more rows in summary.csv")


def _quoted(path: Path) -> str:
    """Return a path as it must be typed in a shell."""
    return f'"{path}"' if re.search(r"[^\w./\\:-]", str(path)) else str(path)
