"""Published and best-known costs. They are for comparison only: no search reads them."""

import math
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple

from matbridge.files.tables import column_key, read_table
from matbridge.scenarios.scenario_file import scenario_numbers

STATISTICS = ("mean", "min", "max")


class Reference(NamedTuple):
    objective: str
    scenario: int
    statistic: str
    """It is one of STATISTICS for a published algorithm, or else best_known or lower_bound."""
    algorithm: str
    cost: float | None
    """It is None where no trial succeeded."""


def read_published(path: Path) -> list[Reference]:
    table = read_table(path, Reference._fields)
    table.announce_unused(known=["table"])  # That column says where the paper prints the cost.
    objectives, statistics, algorithms = (
        [cell.lower() for cell in table.cells[name]]
        for name in ("objective", "statistic", "algorithm")
    )
    for row, statistic in enumerate(statistics):
        if statistic not in STATISTICS:
            raise table.error(row, "statistic", f"'{statistic}' is unknown. Use mean, min or max.")
    costs = [None if math.isinf(c) else float(c) for c in table.numbers("cost", infinite=True)]
    scenarios = table.whole_numbers("scenario")
    return list(map(Reference, objectives, scenarios, statistics, algorithms, costs))


def read_known_costs(path: Path, statistic: str, objectives: Collection[str]) -> list[Reference]:
    columns = {column_key(name): name.lower() for name in objectives}
    table = read_table(path, ["scenario"], columns)
    table.announce_unused()
    return [
        Reference(columns[column], scenario, statistic, "", float(cost))
        for column in table.cells
        if column != "scenario"
        for scenario, cost in zip(scenario_numbers(table), table.numbers(column), strict=True)
    ]
