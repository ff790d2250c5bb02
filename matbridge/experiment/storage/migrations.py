"""Bringing the description in an older store up to the current format. Its tables are the same."""

import unicodedata
from typing import Any

from matbridge.algorithms.paper.nsga2 import Nsga2
from matbridge.problem.checks import features_in_use
from matbridge.problem.opf import OpfProblem
from matbridge.problem.spec import Objective


def upgraded(description: dict[str, Any], version: int) -> dict[str, Any]:
    for step in (_from_version_1, _from_version_2)[version - 1 :]:
        description = step(description)
    return description


def _from_version_1(description: dict[str, Any]) -> dict[str, Any]:
    """Its problems left out, unasked, all that `ignore` can now name."""
    definition = OpfProblem.from_data(description["problem"])
    objectives = description["objectives"].items()
    return description | {
        "problem": definition.ignoring(features_in_use(definition)).as_data(),
        "objectives": {name: Objective(**keys).model_dump() for name, keys in objectives},
    }


def _from_version_2(description: dict[str, Any]) -> dict[str, Any]:
    """Its NSGA-II rounded halves to even, so give each entry the shares that it really ran with.

    Its random streams came from the labels and objectives exactly as they were typed, and its
    costs have none of the later corrections.
    """
    algorithms = dict(description["algorithms"])
    for label, entry in algorithms.items():
        if entry["name"] == "nsga2":
            stored = Nsga2(**{key: entry[key] for key in Nsga2.model_fields})
            as_run = stored.with_halves_to_even(description["settings"]["population"])
            algorithms[label] = entry | as_run.model_dump()
    names = [*algorithms, *description["objectives"]]
    uncomposed = [name for name in names if not unicodedata.is_normalized("NFC", name)]
    return description | {
        "algorithms": algorithms,
        "uncomposed_names": uncomposed,
        "corrections": {},
    }
