"""Problems as functions, and the audit of given solutions."""

from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from matbridge.api.arguments import Matpower, as_input_error, engine_for, settings_of
from matbridge.arrays import Floats
from matbridge.bounded_function import BoundedFunction
from matbridge.errors import InputError
from matbridge.files.models import validate
from matbridge.files.yaml_reader import Document
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import open_engine, resolve_engine
from matbridge.problem.audit import audit
from matbridge.problem.definition import Definition
from matbridge.problem.formulation import Formulation
from matbridge.problem.judge import Judge, Judging
from matbridge.problem.points import read_points
from matbridge.problem.reader import ProblemSource, blamed_on, problem_document, read_problem


class Problem(BoundedFunction):
    """Made by `load_problem`. Close it, or use it in a `with` block, to stop its Octave."""

    def __init__(self, evaluator: Judge, engine: Engine) -> None:
        super().__init__(evaluator)
        self._evaluator, self._engine = evaluator, engine

    def repair(self, x: ArrayLike) -> Floats:
        """The vectors that a call with `x` really solves."""
        points = self._inside(x)
        solved = self._evaluator.score(points).points if len(points) else points
        return solved[0] if np.ndim(x) == 1 else solved

    def evaluate(self, x: ArrayLike) -> pd.DataFrame:
        """Judge the vectors exactly as given, as `matbridge evaluate` does."""
        return audit(self._evaluator, self._rows(x))

    def close(self) -> None:
        self._engine.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def load_problem(
    problem: ProblemSource,
    objective: str | None = None,
    scenario: int | None = None,
    *,
    engine: str = "auto",
    constraints: str = "penalty",
    tolerance: float = 0,
    matpower: Matpower = None,
) -> Problem:
    """One objective of a problem in one scenario, as a function with bounds."""
    judging = validate(
        Judging, Document.of({"constraints": constraints, "tolerance": tolerance}, "argument")
    )
    document, settings = problem_document(problem), settings_of(matpower)
    definition = read_problem(document, settings)
    objective = _objective(definition, objective)
    formulation = _formulation(document, definition, objective, _chosen(definition, scenario))
    opened = open_engine(resolve_engine(engine, settings), settings)
    return Problem(Judge(formulation, opened, judging.constraints, judging.tolerance), opened)


def evaluate(
    problem: ProblemSource,
    points: str | Path | pd.DataFrame | ArrayLike,
    objective: str | None = None,
    scenario: int | None = None,
    *,
    engine: str = "auto",
    tolerance: float = 0,
    matpower: Matpower = None,
) -> pd.DataFrame:
    """Judge control vectors exactly as given: a CSV file, a DataFrame or an array of rows."""
    judging = validate(Judging, Document.of({"tolerance": tolerance}, "argument"))
    document, settings = problem_document(problem), settings_of(matpower)
    definition = read_problem(document, settings)
    objective = _objective(definition, objective)
    names = _formulation(document, definition, objective, min(definition.scenarios)).controls.names
    values, scenarios = read_points(points, names, definition)
    if scenario is not None and scenarios is not None and (scenarios != scenario).any():
        raise InputError(f"The points name other scenarios than {scenario}. Drop one of the two.")
    if scenarios is None:
        scenarios = np.full(len(values), _chosen(definition, scenario))
    parts = []
    with engine_for(engine, settings) as opened:
        for number in np.unique(scenarios).tolist():
            rows = np.flatnonzero(scenarios == number)
            formulation = _formulation(document, definition, objective, number)
            evaluator = Judge(formulation, opened, tolerance=judging.tolerance)
            parts.append(audit(evaluator, values[rows]).set_index(rows))
    judged = pd.concat(parts).sort_index().reset_index(drop=True)
    if definition.spec.scenarios:
        judged.insert(0, "scenario", scenarios)
    return judged


def _chosen(definition: Definition, scenario: int | None) -> int:
    with as_input_error():
        return definition.chosen(scenario)


def _objective(definition: Definition, name: str | None) -> str:
    with as_input_error():
        return definition.chosen_objective(name)


def _formulation(
    document: Document, definition: Definition, objective: str, scenario: int
) -> Formulation:
    with blamed_on(document, ()):
        return Formulation(definition, [objective], scenario)
