"""Published and best-known costs. They are for comparison only: no search reads them."""

import math
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import NamedTuple

from matbridge.errors import listed, notice
from matbridge.files.tables import column_key, read_table
from matbridge.scenarios.scenario_file import scenario_numbers

STATISTICS = ("mean", "min", "max")
_SYNONYMS = {"average": "mean", "best": "min", "worst": "max"}


class Reference(NamedTuple):
    objective: str
    scenario: int
    statistic: str
    """It is one of STATISTICS for a published algorithm, or else best_known or lower_bound."""
    algorithm: str
    cost: float | None
    """It is None where no trial succeeded."""


def read_published(
    path: Path, proper_name: Callable[[str], str], scenarios: Sequence[int]
) -> list[Reference]:
    """Read a table of published costs. With one scenario, it needs no column for it.

    `proper_name` returns the problem's spelling of an objective, or raises a ValueError.
    """
    optional = ["scenario"] if len(scenarios) == 1 else []
    table = read_table(path, [name for name in Reference._fields if name not in optional], optional)
    table.announce_unused(known=["table"])  # That column says where the paper prints the cost.
    statistics = [_SYNONYMS.get(cell.lower(), cell.lower()) for cell in table.cells["statistic"]]
    for row, statistic in enumerate(statistics):
        if statistic not in STATISTICS:
            raise table.error(row, "statistic", f"'{statistic}' is unknown. Use mean, min or max.")
    spellings = {}
    for name in dict.fromkeys(table.cells["objective"]):
        try:
            spellings[name] = proper_name(name).lower()
        except ValueError as error:
            notice(f"{path}: the costs of '{name}' are not used, because {error}")
    objectives = [spellings.get(name, name.lower()) for name in table.cells["objective"]]
    numbers = list(scenarios) * len(objectives) if optional else []
    if "scenario" in table.cells:
        numbers = table.whole_numbers("scenario")
    if unknown := sorted(set(numbers) - set(scenarios)):
        notice(
            f"{path}: the problem has no scenario {listed(unknown)}, so those costs are not used."
        )
    costs = [None if math.isinf(c) else float(c) for c in table.numbers("cost", infinite=True)]
    algorithms = table.cells["algorithm"]
    return list(map(Reference, objectives, numbers, statistics, algorithms, costs))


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
