"""A problem that is one function of the user's, with whatever power flow it runs inside."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Self

import numpy as np
import pandas as pd
from pydantic import BeforeValidator, Field, model_validator

from matbridge.arrays import Floats, Ints
from matbridge.bridge.user_session import UserCodeError
from matbridge.files.csv_reader import column_key
from matbridge.files.models import (
    FORMAT_VERSION,
    Bounds,
    Number,
    SpecModel,
    Text,
    Whole,
    as_list,
    key_error,
)
from matbridge.optimization import Fitness, SmoothFunctions, ZonedQuantity
from matbridge.problem.controls.control import Variable
from matbridge.problem.definition import OpfProblem
from matbridge.problem.judge import DIVERGED_PENALTY
from matbridge.problem.limits.zones import as_intervals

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
    """[lower, upper] for each variable."""
    names: Annotated[list[Text], BeforeValidator(as_list)] | None = None
    """Default: x1, x2 and so on."""
    best_known: Number | None = None

    @model_validator(mode="after")
    def _a_name_each(self) -> Self:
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
class BlackBoxProblem(OpfProblem):
    """Its one term is the function, which is given the vector in place of a solved case."""

    bounds: dict[str, tuple[float, float]]

    @property
    def variables(self) -> list[Variable]:
        return [Variable(name, *bounds) for name, bounds in self.bounds.items()]

    @property
    def flows(self) -> int:
        return 1

    @property
    def terms(self) -> list[str]:
        return []

    def as_data(self) -> dict[str, Any]:
        return super().as_data() | {"bounds": self.bounds}


class BlackBoxEvaluator:
    """The `OptimizationProblem` of a whole objective. Any finite value counts as a success."""

    flows_per_candidate = evaluations_per_candidate = 1
    batch = 100

    def __init__(self, definition: BlackBoxProblem) -> None:
        assert definition.user_code_settings is not None
        ((name, self.function),) = definition.own["terms"].items()
        self.settings = definition.user_code_settings
        self.names = definition.names
        self.objectives: tuple[str, ...] = (name,)
        self.lower, self.upper = np.array(list(definition.bounds.values()), dtype=float).T.copy()
        self.steps = np.zeros(len(self.names))
        self.choices: Mapping[int, Floats] = {}
        self.zoned_outputs: list[ZonedQuantity] = []

    def costs(self, points: Floats) -> Floats:
        parts = np.split(points, range(self.batch, len(points), self.batch))
        values = np.hstack([self.function.on_vectors(part, self.settings) for part in parts])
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
        return _Values(points, self.costs(points)[0]).recombined(points)

    def audit(self, points: Floats) -> pd.DataFrame:
        """With the columns of any audit."""
        cost = self.costs(points)[0]
        beyond = np.abs(points - np.clip(points, self.lower, self.upper))
        worst = np.where(np.isfinite(cost), beyond.max(axis=1), np.inf)
        broken = [
            [f"{self.names[k]} outside its bounds by {row[k]:.4g}" for k in np.flatnonzero(row)]
            + ["the cost is not finite"] * bool(np.isnan(value))
            for row, value in zip(beyond, cost, strict=True)
        ]
        return pd.DataFrame({"cost": cost}).assign(
            penalty=np.where(np.isnan(cost), DIVERGED_PENALTY, 0),
            success=worst == 0,
            converged=np.isfinite(cost),
            slack_mw=np.nan,
            zone_penalty=0.0,
            worst_violation_pu=worst,
            violations=list(map("; ".join, broken)),
        )


@dataclass
class _Values:
    """The `ProblemStructure` of a function that shows nothing but its values."""

    points: Floats
    costs: Floats

    @property
    def column_colours(self) -> Ints:
        return np.arange(self.points.shape[1])

    def recombined(self, points: Floats) -> SmoothFunctions:
        known = dict(zip(map(np.ndarray.tobytes, self.points), self.costs, strict=True))
        costs = np.array([known[p.tobytes()] for p in points])
        nothing = np.empty((0, len(points)))
        return SmoothFunctions(costs, [], nothing, nothing, _Values(points, costs))

    def gauss_newton_residuals(self) -> Floats:
        return np.empty((0, len(self.points)))

    def warm_starts(self) -> Floats:
        return self.points[:1].copy()
