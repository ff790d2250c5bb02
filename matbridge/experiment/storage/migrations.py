"""The upgrade of an older store's description to the current format."""

import unicodedata
from typing import Any

from matbridge.algorithms.paper.nsga2 import Nsga2
from matbridge.problem.black_box import FunctionSettings
from matbridge.problem.checks import features_in_use
from matbridge.problem.opf import OpfProblem
from matbridge.problem.spec import Objective


def upgrade_description(description: dict[str, Any], version: int) -> dict[str, Any]:
    for migrate in (_from_version_1, _from_version_2)[version - 1 :]:
        description = migrate(description)
    return description


def _from_version_1(description: dict[str, Any]) -> dict[str, Any]:
    """Add to `ignore` the features of the case, all of which version 1 left out silently."""
    definition = OpfProblem.from_data(description["problem"])
    objectives = description["objectives"].items()
    return description | {
        "problem": definition.ignoring(features_in_use(definition)).as_data(),
        "objectives": {name: Objective(**keys).model_dump() for name, keys in objectives},
    }


def _from_version_2(description: dict[str, Any]) -> dict[str, Any]:
    """Record the ways in which version 2 ran differently.

    Its NSGA-II rounded halves to even, so each entry gets the fractions that it really ran with.
    Its random streams were seeded by the labels and objectives exactly as they were typed. Its
    costs have none of the later corrections. A .m objective called the real runpf, whatever the
    engine was.
    """
    algorithms = dict(description["algorithms"])
    for label, entry in algorithms.items():
        if entry["name"] == "nsga2":
            stored = Nsga2(**{key: entry[key] for key in Nsga2.model_fields})
            as_run = stored.with_halves_to_even(description["settings"]["population"])
            algorithms[label] = entry | as_run.model_dump()
    names = [*algorithms, *description["objectives"]]
    uncomposed = [name for name in names if not unicodedata.is_normalized("NFC", name)]
    problem = description["problem"]
    settings = description["settings"]
    if "bounds" in problem:
        problem = problem | {"function": FunctionSettings().model_dump()}
        if any("matlab" in function for function in problem["own"]["terms"].values()):
            settings = settings | {"engine": "matpower"}
    return description | {
        "problem": problem,
        "settings": settings,
        "algorithms": algorithms,
        "uncomposed_names": uncomposed,
        "corrections": {},
    }
