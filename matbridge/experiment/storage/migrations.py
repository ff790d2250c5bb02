"""Bringing the description in an older store up to the current format. Its tables are the same."""

from typing import Any

from matbridge.problem.definition import Definition
from matbridge.problem.objective import Objective
from matbridge.problem.reading.checks import features_in_use


def upgraded(description: dict[str, Any], version: int) -> dict[str, Any]:
    return _from_version_1(description) if version == 1 else description


def _from_version_1(description: dict[str, Any]) -> dict[str, Any]:
    """Its problems left out, unasked, all that `ignore` can now name."""
    definition = Definition.from_data(description["problem"])
    objectives = description["objectives"].items()
    return description | {
        "problem": definition.ignoring(features_in_use(definition)).as_data(),
        "objectives": {name: Objective(**keys).model_dump() for name, keys in objectives},
    }
