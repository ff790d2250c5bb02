"""The buses and branches that each algorithm chose, for devices and for open switches."""

from collections.abc import Iterator, Mapping

import pandas as pd

from matbridge.analysis.report.grid.examiner import Examined
from matbridge.analysis.report.solutions import Showcase
from matbridge.analysis.report.tables.table import Table


def places_table(showcase: Showcase, each: Mapping[str, Examined]) -> Iterator[Table]:
    """Nothing where there is no choice."""
    rows = []
    for solution in showcase.solutions:
        examined = each[solution.algorithm]
        case = examined.formulation.case
        variables = examined.formulation.controls.variables
        kinds: dict[str, list[str]] = {}
        for place in examined.places:
            sizes = (
                f"{examined.point[k]:z.4g} {variables[k].unit}".strip() for k in place.settings
            )
            label = case.label(place.table, place.row)
            texts = kinds.setdefault(place.kind, [])
            # A long list of switches needs the word only once.
            bare = texts and not place.settings
            texts.append(
                label.removeprefix(f"{place.table} ") if bare else ", ".join([label, *sizes])
            )
        feasible = "yes" if solution.feasible else "NO"
        rows += [
            (solution.algorithm, kind, feasible, "; ".join(texts)) for kind, texts in kinds.items()
        ]
    if rows:
        frame = pd.DataFrame(rows, columns=["algorithm", "kind", "feasible", "places"])
        note = f"Of each algorithm's {showcase.kind}. A branch is its row, then its two buses."
        yield Table(
            "places", f"Chosen places{showcase.in_scenario}", note, frame, on_page="open", keys=2
        )
