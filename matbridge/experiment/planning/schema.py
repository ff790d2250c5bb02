"""The JSON Schema of experiment and problem files, for editors."""

from typing import Any

from pydantic.json_schema import models_json_schema

from matbridge.algorithms.registry import ALGORITHMS
from matbridge.experiment.planning.experiment_keys import ExperimentSpec
from matbridge.files.models import FORMAT_VERSION, SpecModel
from matbridge.problem.black_box import BlackBoxSpec
from matbridge.problem.spec import ProblemSpec, control_schemas

SCHEMA_FILE = "matbridge.schema.json"
_TEXT = {"type": "string"}


def _named(model: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{model}"}


def _one_or_many(item: dict[str, Any]) -> list[dict[str, Any]]:
    return [item, {"type": "array", "items": item, "minItems": 1}]


def json_schema() -> dict[str, Any]:
    """The models' own schemas, with the forms that the readers add to them."""
    models: list[type[SpecModel]] = [
        ExperimentSpec,
        ProblemSpec,
        BlackBoxSpec,
        *ALGORITHMS.values(),
    ]
    parts = models_json_schema([(model, "validation") for model in models])[1]["$defs"]
    parts |= control_schemas()
    for name, kind in ALGORITHMS.items():
        parts[kind.__name__]["properties"] |= {"name": {"const": name}, "label": _TEXT}
        parts[kind.__name__]["required"] = ["name"]
    own = dict.fromkeys(("file", "function", "call", "name", "label"), _TEXT)
    a_file = {"pattern": r"\.(py|m$)"}
    parts["Algorithm"] = {
        "anyOf": [
            {"enum": list(ALGORITHMS)},
            _TEXT,
            *(_named(kind.__name__) for kind in ALGORITHMS.values()),
            {"type": "object", "properties": own, "required": ["file"]},
            {"type": "object", "properties": own | {"name": a_file}, "required": ["name"]},
        ]
    }
    experiment, problem = (parts[name]["properties"] for name in ("ExperimentSpec", "ProblemSpec"))
    for keys, key, forms in (
        (experiment, "problem", [_TEXT, _named("ProblemSpec"), _named("BlackBoxSpec")]),
        (experiment, "algorithms", _one_or_many(_named("Algorithm"))),
        (experiment, "objectives", _one_or_many(_TEXT)),
        (problem, "controls", _one_or_many(_named("ControlSpec"))),
    ):
        keys[key] = {"description": keys[key].get("description", ""), "anyOf": forms}
    for name in ("ProblemSpec", "Sampling"):  # their other keys may be inherited
        del parts[name]["required"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"A matbridge experiment or problem, format versions 1 to {FORMAT_VERSION}",
        "anyOf": [_named("ExperimentSpec"), _named("ProblemSpec"), _named("BlackBoxSpec")],
        "$defs": _without_titles(parts),
    }


def _without_titles(part: Any) -> Any:
    """They only repeat the keys."""
    if isinstance(part, dict):
        return {key: _without_titles(value) for key, value in part.items() if key != "title"}
    return list(map(_without_titles, part)) if isinstance(part, list) else part
