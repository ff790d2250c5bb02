"""A problem that is one function f = cost(x) of the user's, which may run its own power flows."""

from collections import Counter
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from matbridge.arrays import Floats, Ints
from matbridge.bridge.settings import MatpowerSettings
from matbridge.bridge.user_session import UserCodeError
from matbridge.files.models import (
    FORMAT_VERSION,
    Bounds,
    Number,
    SpecModel,
    Text,
    Whole,
    as_intervals,
    as_list,
    key_error,
)
from matbridge.files.tables import column_key
from matbridge.optimization import Fitness, SmoothFunctions
from matbridge.problem.base.variables import Variable
from matbridge.problem.base.violations import Violation
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import DIVERGED_PENALTY, Evaluation, Evaluator, missing_cost
from matbridge.problem.spec import Objective, ProblemSpec

MAX_VARIABLES = 1000
_RESULT_COLUMNS = "algorithm objective scenario trial cost penalty success evaluations"


class BlackBoxSpec(SpecModel):
    """A problem that is your own function f = cost(x), with its own penalty."""

    version: Whole = FORMAT_VERSION
    name: Text | None = None
    function: Any
    """A .m file or file.py:function. It gets one row, and returns the number to minimise."""
    bounds: Annotated[
        list[Bounds], BeforeValidator(as_intervals), Field(min_length=1, max_length=MAX_VARIABLES)
    ]
    """A pair [lower, upper] for each variable."""
    names: Annotated[list[Text], BeforeValidator(as_list)] | None = None
    """The names of the variables. Default: x1, x2 and so on."""
    best_known: Number | None = None

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        if self.names is not None and len(self.names) != len(self.bounds):
            message = f"{len(self.names)} names for {len(self.bounds)} bounds. Give one for each."
            raise key_error("names", message)
        for name, count in Counter([*self.columns, *_RESULT_COLUMNS.split()]).items():
            if count > 1:
                raise key_error("names", f"'{name}' would head two columns. Choose another.")
        return self

    @property
    def columns(self) -> list[str]:
        return list(map(column_key, self.names or (f"x{k + 1}" for k in range(len(self.bounds)))))


@dataclass(frozen=True, eq=False)
class BlackBoxProblem(ProblemDefinition):
    """Its one objective is its one function under "terms", which is given the vector itself."""

    title: str
    bounds: dict[str, tuple[float, float]]
    """The lower and upper bound of each variable, by name."""

    @property
    def name(self) -> str:
        return self.title

    @property
    def objectives(self) -> dict[str, Objective]:
        return {name: Objective(sum=name) for name in self.user_functions["terms"]}

    def variables(self, scenario: int | None = None) -> list[Variable]:
        return [Variable(name, *bounds) for name, bounds in self.bounds.items()]

    def engine_name(self, asked: str, settings: MatpowerSettings) -> str:
        """Return the engine that starts no process, because the function uses none."""
        return super().engine_name("scipy", settings)

    def make_evaluator(self, *_: object, **__: object) -> "BlackBoxEvaluator":
        return BlackBoxEvaluator(self)

    def as_data(self) -> dict[str, Any]:
        # The format of a results folder keeps the name and the objective in a network's keys.
        spec = ProblemSpec(name=self.name, case="", objectives=self.objectives)
        return {"spec": spec.model_dump(mode="json"), **super().as_data(), "bounds": self.bounds}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        return cls._from_data(data, data["spec"]["name"], data["bounds"])


class BlackBoxEvaluator(Evaluator):
    """Calls the user's function. Any finite value counts as a success."""

    flows_per_candidate = 1
    evaluations_per_candidate = 1
    batch = 100

    def __init__(self, problem: BlackBoxProblem) -> None:
        assert problem.user_code_settings is not None
        (self.function,) = problem.user_functions["terms"].values()
        self.settings = problem.user_code_settings
        self.names = problem.names
        self.objectives = tuple(problem.objectives)
        self.lower, self.upper = np.array(list(problem.bounds.values()), dtype=float).T.copy()
        self.steps = np.zeros(len(self.names))
        self.choices = {}
        self.zoned_outputs = []

    def costs(self, points: Floats) -> Floats:
        """Return the values with shape (1, candidates), and NaN for any that is not finite."""
        parts = [self.function.on_vectors(part, self.settings) for part in self.batches(points)]
        values = np.hstack(parts)
        if len(values) != 1:
            message = f"{self.function.name} returns {len(values)} numbers for one vector."
            raise UserCodeError(f"{message} Make it return the one to minimise.")
        return np.where(np.isfinite(values), values, np.nan)

    def repaired(self, points: Floats) -> Floats:
        return points.copy()

    def evaluate(self, points: Floats) -> Fitness:
        cost = self.costs(points)
        finite = np.isfinite(cost[0])
        fitness = np.where(finite, cost, np.finfo(float).max ** 0.5)
        return Fitness(points, cost, fitness, np.where(finite, 0, DIVERGED_PENALTY), finite)

    def evaluate_smooth(self, points: Floats) -> SmoothFunctions:
        return _NoStructure(points, self.costs(points)[0]).recombined(points)

    def evaluate_detailed(self, points: Floats) -> Evaluation:
        cost = self.costs(points)
        violations = []
        for point, value in zip(points, cost.T, strict=True):
            beyond = zip(
                self.names, np.abs(point - point.clip(self.lower, self.upper)), strict=True
            )
            found = [
                Violation(x, "", "outside its bounds", size=size) for x, size in beyond if size
            ]
            violations.append(found + missing_cost(value))
        return Evaluation(cost, {}, np.isfinite(cost[0]), np.full(len(points), np.nan), violations)


@dataclass
class _NoStructure:
    """The `ProblemStructure` of a function of which only the values are known."""

    points: Floats
    costs: Floats

    @property
    def column_colours(self) -> Ints:
        return np.arange(self.points.shape[1])

    def recombined(self, points: Floats) -> SmoothFunctions:
        known = dict(zip(map(np.ndarray.tobytes, self.points), self.costs, strict=True))
        costs = np.array([known[point.tobytes()] for point in points])
        nothing = np.empty((0, len(points)))
        return SmoothFunctions(costs, [], nothing, nothing, _NoStructure(points, costs))

    def gauss_newton_residuals(self) -> Floats:
        return np.empty((0, len(self.points)))

    def warm_starts(self) -> Floats:
        return self.points[:1].copy()
