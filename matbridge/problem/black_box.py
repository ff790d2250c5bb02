"""A problem that is one function of the user's, which may run its own power flows."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, WithJsonSchema, model_validator

from matbridge.arrays import Floats
from matbridge.bridge.m_source import without_comments
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import suggest
from matbridge.files.models import (
    FORMAT_VERSION,
    Bounds,
    NonNegative,
    Number,
    Positive,
    SpecModel,
    Text,
    Whole,
    as_intervals,
    as_list,
    key_error,
    validate,
)
from matbridge.files.tables import column_key
from matbridge.files.yaml_reader import Document
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.base.variables import Variable
from matbridge.problem.base.weighted_sum import as_risk
from matbridge.problem.black_box_evaluator import BlackBox, BlackBoxEvaluator
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import ConstraintHandling, VerificationResult
from matbridge.problem.references import Reference
from matbridge.problem.spec import Objective, ProblemSpec
from matbridge.scenarios.scenario_file import BASE_CASE
from matbridge.usercode import objective_call
from matbridge.usercode.functions import (
    MatlabFunction,
    UserFunction,
    announce_own_runpf,
    name_of,
    read_function,
)

MAX_VARIABLES = 1000
_RESULT_COLUMNS = "algorithm objective scenario trial cost penalty success evaluations"
_Numbers = Annotated[list[Number], BeforeValidator(as_list), Field(min_length=1)]


class ShortBounds(SpecModel):
    """The bounds of all variables, as MATLAB's lb and ub."""

    lower: _Numbers
    """One number for all variables, or a number for each."""
    upper: _Numbers
    count: Annotated[Whole, Field(ge=1, le=MAX_VARIABLES)] | None = None
    """The number of variables. It is needed if both bounds are single numbers."""

    @model_validator(mode="after")
    def _check_lengths(self) -> Self:
        if self.count is None and len(self.lower) == len(self.upper) == 1:
            raise key_error("count", "the number of variables is missing. Add it, like count: 3.")
        count = self.count or max(len(self.lower), len(self.upper))
        for key in ("lower", "upper"):
            if (length := len(getattr(self, key))) not in (1, count):
                message = f"{length} numbers for {count} variables. Give one, or one for each."
                raise key_error(key, message)
        for k, (lower, upper) in enumerate(self.pairs(), 1):
            if lower > upper:
                message = f"it is above the upper bound, {upper:g}, for variable {k}. Swap them."
                raise key_error("lower", message)
        return self

    def pairs(self) -> list[list[float]]:
        lower, upper, _ = np.broadcast_arrays(self.lower, self.upper, np.empty(self.count or 1))
        return list(np.column_stack([lower, upper]).tolist())


class FunctionSettings(SpecModel):
    """The keys of a user's objective that are stored as they are."""

    objectives: Annotated[list[Text], BeforeValidator(as_list), Field(min_length=1)] | None = None
    """The names of the elements of f, if it is a vector. Default: the function's name."""
    steps: dict[Text, NonNegative] = Field(default_factory=dict)
    """By variable, the distance between its allowed values, which count from its lower bound."""
    equality_tolerance: Positive = 1e-4
    """The largest |h| that counts as h = 0."""
    penalty: Positive = 1e6
    """The factor on the sum of the violations of g and h, under constraints: penalty."""


class BlackBoxSpec(FunctionSettings):
    """A problem that is your own function [f, g, h] = cost(x)."""

    version: Whole = FORMAT_VERSION
    name: Text | None = None
    function: Any
    """A .m file or file.py:function. It gets one row, and returns the number to minimise."""
    call: Text | None = None
    """MATLAB code that sets f from x, and may set the constraints g <= 0 and h = 0."""
    setup: Text | None = None
    """MATLAB code that runs once in each Octave. The call sees its variables."""
    bounds: Annotated[
        list[Bounds],
        BeforeValidator(as_intervals),
        Field(min_length=1, max_length=MAX_VARIABLES),
        WithJsonSchema({"anyOf": [{"type": "array"}, ShortBounds.model_json_schema()]}),
    ]
    """A pair [lower, upper] for each variable, or {lower: 0, upper: 1, count: 3}."""
    names: Annotated[list[Text], BeforeValidator(as_list)] | None = None
    """The names of the variables. Default: x1, x2 and so on."""
    best_known: Number | dict[Text, Number] | None = None
    """The lowest known cost, or that of each objective by its name."""

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.names is not None and len(self.names) != len(self.bounds):
            message = f"{len(self.names)} names for {len(self.bounds)} bounds. Give one for each."
            raise key_error("names", message)
        for name, count in Counter([*self.columns, *_RESULT_COLUMNS.split()]).items():
            if count > 1:
                raise key_error("names", f"'{name}' would head two columns. Choose another.")
        for name, count in Counter(map(column_key, self.objectives or ())).items():
            if count > 1:
                raise key_error("objectives", f"'{name}' is named twice. Rename one.")
            if not re.fullmatch(r"[a-z]\w*", name):
                message = f"'{name}' must be one word that starts with a Latin letter. Rename it."
                raise key_error("objectives", message)
        return self

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        bounds = dict(zip(self.columns, self.bounds, strict=True))
        for name, step in self.steps.items():
            if column_key(name) not in bounds:
                raise key_error("steps", f"'{name}' is no variable. {suggest(name, bounds)}")
            lower, upper = bounds[column_key(name)]
            if lower < upper < lower + step * (1 - 1e-9):
                message = f"{name}'s step of {step:g} is wider than its bounds. Make it smaller."
                raise key_error("steps", message)
        return self

    @property
    def columns(self) -> list[str]:
        return list(map(column_key, self.names or (f"x{k + 1}" for k in range(len(self.bounds)))))


@dataclass(frozen=True, eq=False)
class BlackBoxProblem(ProblemDefinition):
    """Its one function under "terms" is given the vector itself."""

    title: str
    bounds: dict[str, tuple[float, float]]
    """The lower and upper bound of each variable, by name."""
    settings: FunctionSettings

    @property
    def name(self) -> str:
        return self.title

    @property
    def function(self) -> UserFunction:
        (function,) = self.user_functions["terms"].values()
        return function

    @property
    def term_names(self) -> list[str]:
        return self.settings.objectives or list(self.user_functions["terms"])

    @property
    def objectives(self) -> Mapping[str, Objective]:
        return {name: Objective(sum=name) for name in self.term_names}

    def objective(self, name: str) -> tuple[str, Objective]:
        name, objective = super().objective(name)
        if any(map(as_risk, objective.weights)):
            raise ValueError("max and cvar need a network's states. Compute them in your function.")
        return name, objective.without_unit()

    def variables(self, scenario: int | None = None) -> list[Variable]:
        steps = self.settings.steps
        return [
            Variable(name, *pair, step=steps.get(name, 0)) for name, pair in self.bounds.items()
        ]

    def engine_name(self, asked: str, settings: MatpowerSettings) -> str:
        """A Python function calls no runpf, so it gets the engine that starts no process."""
        is_matlab = isinstance(self.function, MatlabFunction)
        name = super().engine_name(asked if is_matlab else "scipy", settings)
        if isinstance(self.function, MatlabFunction) and name != "matpower":
            announce_own_runpf(self.function.code)
        return name

    def make_evaluator(
        self,
        objectives: Sequence[str],
        scenario: int,
        engine: Engine,
        handling: ConstraintHandling | None = None,
    ) -> BlackBoxEvaluator:
        is_fast = isinstance(self.function, MatlabFunction) and engine.name != "matpower"
        return self._evaluator(objectives, engine if is_fast else None, handling)

    def _evaluator(
        self, objectives: Sequence[str], engine: Engine | None, handling: ConstraintHandling | None
    ) -> BlackBoxEvaluator:
        assert self.user_code_settings is not None
        tolerance = self.settings.equality_tolerance
        box = BlackBox(
            self.function, self.variables(), self.term_names, tolerance, self.settings.penalty
        )
        sums = {name: objective.weights for name, objective in map(self.objective, objectives)}
        return BlackBoxEvaluator(box, sums, engine, self.user_code_settings, handling)

    def is_verifiable(self, engine: str) -> bool:
        if not isinstance(function := self.function, MatlabFunction):
            return False
        code = without_comments("\n".join([function.call, *function.code.sources.values()]))
        return engine != "matpower" or bool(re.search(r"\brunpf\b", code))

    def verify(
        self,
        objective: str,
        scenario: int,
        points: Floats,
        engine: MatpowerEngine,
        handling: ConstraintHandling,
        as_islands: bool = False,
    ) -> tuple[VerificationResult, dict[str, str]]:
        """Call the function again, with the real runpf."""
        evaluator = self._evaluator([objective], None, handling)
        table = evaluator.evaluation_table(points)
        columns = (table[key].to_numpy() for key in ("cost", "penalty", "worst_violation_pu"))
        return VerificationResult(*columns), evaluator.versions()

    def as_data(self) -> dict[str, Any]:
        # The format of a results folder keeps the name and the objectives in a network's keys.
        spec = ProblemSpec(name=self.name, case="", objectives=dict(self.objectives))
        own = {"bounds": self.bounds, "function": self.settings.model_dump()}
        return {"spec": spec.model_dump(mode="json"), **super().as_data(), **own}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        settings = FunctionSettings(**data["function"])
        return cls._from_data(data, data["spec"]["name"], data["bounds"], settings)


def read_black_box(document: Document, settings: MatpowerSettings) -> BlackBoxProblem:
    """Read and check a problem that has the key `function`."""
    if isinstance(document.data.get("bounds"), Mapping):
        pairs = validate(ShortBounds, document.part("bounds")).pairs()
        document = replace(document, data=document.data | {"bounds": pairs})
    spec = validate(BlackBoxSpec, document)
    name = re.sub(r"\W", "_", name_of(spec.function).lower()).lstrip("_0123456789") or "function"
    stored = spec.model_dump(include=set(FunctionSettings.model_fields)) | {
        "objectives": spec.objectives and list(map(column_key, spec.objectives)),
        "steps": {column_key(variable): step for variable, step in spec.steps.items() if step},
    }
    problem = BlackBoxProblem(
        scenarios=BASE_CASE,
        references=[],
        user_functions={"terms": {name: _read_objective(document, spec)}, "limits": {}},
        user_code_settings=settings,
        title=spec.name or name,
        bounds=dict(zip(spec.columns, spec.bounds, strict=True)),
        settings=FunctionSettings(**stored),
    )
    if isinstance(problem.function, MatlabFunction):  # A mistake in it should show before the run.
        evaluator = problem._evaluator(problem.term_names, None, None)
        with errors_located_at(document, ("call",) if spec.call else ("function",)):
            evaluator.evaluate(np.mean(spec.bounds, axis=1)[None])
    with errors_located_at(document, ("best_known",)):
        return replace(problem, references=_best_known(problem, spec.best_known))


def _read_objective(document: Document, spec: BlackBoxSpec) -> UserFunction:
    call = spec.call or ""
    setup = spec.setup or ""
    with errors_located_at(document, ("function",)):
        function = read_function(spec.function, document.folder_of("function"), f"{setup}\n{call}")
        if isinstance(function, MatlabFunction) and not call:
            objective_call.check_usual_call(function.code, function.advice())
    if not isinstance(function, MatlabFunction):
        for key in {"call", "setup"} & spec.model_fields_set:
            message = f"it is for .m files. Remove it. {function.advice()}"
            raise document.error((key,), message)
        return function
    with errors_located_at(document, ("call",)):
        call = call and objective_call.checked_call(function.code, call, setup)
    return MatlabFunction(function.code, call, setup)


def _best_known(
    problem: BlackBoxProblem, given: float | dict[str, float] | None
) -> list[Reference]:
    if given is not None and not isinstance(given, dict):
        if len(names := problem.term_names) > 1:
            raise ValueError(f"say which objective it is for, like {{{names[0]}: {given:g}}}.")
        given = {names[0]: given}
    return [
        Reference(problem.objective(name)[0].lower(), 1, "best_known", "", cost)
        for name, cost in (given or {}).items()
    ]
