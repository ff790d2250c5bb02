"""The keys of an experiment file, and the JSON Schema that describes all files to editors."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator
from pydantic.json_schema import models_json_schema

from matbridge.algorithms.base import Updating
from matbridge.algorithms.registry import ALGORITHMS
from matbridge.algorithms.search import Budget
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.models import (
    FORMAT_VERSION,
    AnyCase,
    Seed,
    Selection,
    SpecModel,
    Text,
    Whole,
    as_list,
    key_error,
)
from matbridge.matlab_random import MAX_SEED
from matbridge.powerflow.select import EngineName
from matbridge.problem.black_box import BlackBoxSpec
from matbridge.problem.evaluator import ConstraintHandling
from matbridge.problem.spec import ProblemSpec, control_schemas

SCHEMA_FILE = "matbridge.schema.json"

_DEFAULT_GENERATIONS = 500
_TEXT = {"type": "string"}

Population = Annotated[Whole, Field(ge=1, le=5_000)]


class ExperimentSpec(ConstraintHandling):
    """An experiment: its problems, the algorithms to run on them, their budget and their trials."""

    version: Whole = FORMAT_VERSION
    problem: Any = None
    """A shipped problem's name, a problem file, or the problem's own keys."""
    problems: Annotated[list[Any], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """Several problems in place of `problem`. Each gets its own results folder."""
    former_problem: Text | None = None
    """An earlier value of `problem`. A results folder that was started with it keeps using it."""
    objectives: Annotated[list[Text], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """The problem's objectives by name, or sums such as fuel + 40*loss. Default: its first."""
    scenarios: Selection = None
    """The scenarios to run: numbers, ranges such as 1-5, or all."""
    algorithms: Annotated[list[Any], Field(min_length=1), BeforeValidator(as_list)]
    """Names, or mappings with a name and parameters. For your own, write file.py:function."""
    population: Population = 100
    generations: Annotated[Whole, Field(ge=0, le=100_000)] | None = None
    """The number of generations of each trial. Default: 500."""
    evaluations: Annotated[Whole, Field(ge=1, le=100_000_000)] | None = None
    """The budget of each trial in power flows. Give either this or generations."""
    trials: Annotated[Whole, Field(ge=1, le=100_000)] = 30
    seed: Seed = 1
    random: Annotated[Literal["octave", "matlab"], AnyCase] = "octave"
    """With matlab, trial k of a .m algorithm draws MATLAB's numbers after rng(seed + k - 1)."""
    updating: Updating = "immediate"
    """The default of `updating` for the algorithms that have this parameter."""
    engine: Annotated[EngineName, AnyCase] = "auto"
    verify: bool = True
    """If true, MATPOWER solves and checks the result of each trial again, independently."""
    matpower: MatpowerSettings = MatpowerSettings()

    @model_validator(mode="after")
    def _check_problems(self) -> Self:
        if self.problem is None and self.problems is None:
            raise key_error("problem", "this key is missing. Add it.")
        if isinstance(self.problem, list | tuple):
            raise key_error("problem", "this key takes one problem. For a list, write 'problems'.")
        for key in ("problem", "former_problem"):
            if self.problems and getattr(self, key) is not None:
                raise key_error(key, "it cannot stand beside 'problems'. Keep one of the two.")
        return self

    @model_validator(mode="after")
    def _check_budget(self) -> Self:
        if self.evaluations is not None and self.generations is not None:
            raise key_error("evaluations", "the budget is also given as generations. Keep one.")
        return self

    @model_validator(mode="after")
    def _check_matlab_seeds(self) -> Self:
        if self.random == "matlab" and self.seed + self.trials - 1 > MAX_SEED:
            message = (
                f"MATLAB's seeds end at {MAX_SEED}, and trial k takes seed + k - 1. "
                f"Choose a seed of at most {MAX_SEED - self.trials + 1}."
            )
            raise key_error("seed", message)
        return self

    @property
    def budget(self) -> Budget:
        if self.generations is None and self.evaluations is None:
            return Budget(self.population, _DEFAULT_GENERATIONS, None)
        return Budget(self.population, self.generations, self.evaluations)


def _reference(model: str) -> dict[str, str]:
    return {"$ref": f"#/$defs/{model}"}


def _one_or_many(item: dict[str, Any]) -> list[dict[str, Any]]:
    return [item, {"type": "array", "items": item, "minItems": 1}]


def json_schema() -> dict[str, Any]:
    """Return the pydantic models' schemas, with the short forms that the readers also accept."""
    file_models: list[type[SpecModel]] = [ExperimentSpec, ProblemSpec, BlackBoxSpec]
    models = [*file_models, *ALGORITHMS.values()]
    schemas = models_json_schema([(model, "validation") for model in models])[1]["$defs"]
    schemas |= control_schemas()
    entry_keys = {
        "label": _TEXT,
        "population": {"type": "integer", "minimum": 1},
        "sweep": {"type": "object", "description": "A list of values for each parameter to vary."},
    }
    for name, algorithm in ALGORITHMS.items():
        schemas[algorithm.__name__]["properties"] |= {"name": {"const": name}, **entry_keys}
        schemas[algorithm.__name__]["required"] = ["name"]
    plugin_keys: dict[str, Any] = dict.fromkeys(("file", "function", "call", "name"), _TEXT)
    plugin_keys |= {"pareto": {"type": "boolean"}, **entry_keys}
    file_as_name = plugin_keys | {"name": {"pattern": r"\.(py|m$)"}}
    schemas["Algorithm"] = {
        "anyOf": [
            {"enum": list(ALGORITHMS)},
            _TEXT,
            *(_reference(algorithm.__name__) for algorithm in ALGORITHMS.values()),
            {"type": "object", "properties": plugin_keys, "required": ["file"]},
            {"type": "object", "properties": file_as_name, "required": ["name"]},
        ]
    }
    experiment = schemas["ExperimentSpec"]["properties"]
    problem = schemas["ProblemSpec"]["properties"]
    problem_forms = [_TEXT, _reference("ProblemSpec"), _reference("BlackBoxSpec")]
    for keys, key, forms in (
        (experiment, "problem", problem_forms),
        (experiment, "problems", _one_or_many({"anyOf": problem_forms})),
        (experiment, "algorithms", _one_or_many(_reference("Algorithm"))),
        (experiment, "objectives", _one_or_many(_TEXT)),
        (problem, "controls", _one_or_many(_reference("ControlSpec"))),
    ):
        keys[key] = {"description": keys[key].get("description", ""), "anyOf": forms}
    schemas["ExperimentSpec"]["anyOf"] = [{"required": [key]} for key in ("problem", "problems")]
    for name in ("ProblemSpec", "Sampling"):  # Their required keys may be inherited.
        del schemas[name]["required"]
    return {
        "$schema": "https://json-schema.org/draft/2020-12/schema",
        "title": f"A matbridge experiment or problem, format versions 1 to {FORMAT_VERSION}",
        "anyOf": [_reference(model.__name__) for model in file_models],
        "$defs": _without_titles(schemas),
    }


def _without_titles(schema: Any) -> Any:
    """Remove the titles, which only repeat the keys."""
    if isinstance(schema, dict):
        return {key: _without_titles(value) for key, value in schema.items() if key != "title"}
    return list(map(_without_titles, schema)) if isinstance(schema, list) else schema
