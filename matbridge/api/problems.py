"""Problems as functions, and the audit of given solutions."""

import uuid
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from matbridge.api.arguments import Matpower, engine_for, settings_of
from matbridge.arrays import Floats
from matbridge.bounded_function import BoundedFunction
from matbridge.bridge import pool
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError
from matbridge.files.models import validate
from matbridge.files.yaml_reader import Document
from matbridge.powerflow.select import open_engine
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import ConstraintHandling
from matbridge.problem.points import read_points
from matbridge.problem.reader import ProblemSource, choose, problem_document, read_problem


class _Recipe(NamedTuple):
    """All that is needed to make the same `Problem` in another process."""

    definition: ProblemDefinition
    objective: str
    scenario: int
    engine: str
    rules: ConstraintHandling
    settings: MatpowerSettings


class Problem(BoundedFunction):
    """One objective in one scenario, as a function to minimise. Made by `load_problem`.

    It has the controls' `names`, their `lower` and `upper` limits, and both as `bounds`. Threads
    can share it, and it can be pickled. Close it, or use it in a `with` block, to stop its Octave.

    Example:
        >>> with matbridge.load_problem({"case": "case9"}, engine="scipy") as problem:
        ...     print(problem.names, round(problem([134, 94, 1.05, 1.05, 1.05]), 2))
        ['pg_2', 'pg_3', 'vg_1', 'vg_2', 'vg_3'] 5305.01
    """

    def __init__(self, recipe: _Recipe) -> None:
        self._engine = open_engine(recipe.engine, recipe.settings)
        self._evaluator = recipe.definition.make_evaluator(
            [recipe.objective], recipe.scenario, self._engine, recipe.rules
        )
        self._recipe = recipe
        self._identity = uuid.uuid4()
        super().__init__(self._evaluator)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._identity, self._recipe)

    def repair(self, x: ArrayLike) -> Floats:
        """The vectors that a call with `x` really solves.

        Args:
            x: One vector, or a row for each.

        Returns:
            The same shape: clipped, out of zones, and on its steps and choices.

        Example:
            >>> taps = {"kind": "tap", "branches": [8], "bounds": [0.9, 1.1], "step": 0.05}
            >>> keys = {"case": "case14", "controls": [taps]}
            >>> matbridge.load_problem(keys, engine="scipy").repair([0.96]).tolist()
            [0.95]
        """
        points = self._inside(x)
        solved = self._evaluator.evaluate(points).points if len(points) else points
        return solved[0] if np.ndim(x) == 1 else solved

    def evaluate(self, x: ArrayLike) -> pd.DataFrame:
        """Judge vectors exactly as given.

        Args:
            x: One vector, or a row for each.

        Returns:
            A row for each, as `matbridge.evaluate` gives it.

        Example:
            >>> problem = matbridge.load_problem({"case": "case9"}, engine="scipy")
            >>> problem.evaluate([134, 94, 1.11, 1.05, 1.05])["violations"][0]
            'vg_1 above 1.1 by 0.01 p.u.'
        """
        return self._evaluator.evaluation_table(self._rows(x))

    def close(self) -> None:
        """Stop its Octave, if it has one. A later call starts another.

        Example:
            >>> matbridge.load_problem({"case": "case9"}, engine="scipy").close()
        """
        self._engine.close()
        pool.close_idle()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


@lru_cache(maxsize=4)
def _copy_of(identity: uuid.UUID) -> list[Problem]:
    return []


def _unpickled(identity: uuid.UUID, recipe: _Recipe) -> Problem:
    """A pool sends its function anew with every chunk, and an engine is dear to start."""
    copy = _copy_of(identity)
    if not copy:
        copy.append(Problem(recipe))
    return copy[0]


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
    """One objective of a problem in one scenario, as a function with bounds.

    Args:
        problem: A shipped name, a problem or experiment file, or a mapping of a problem's keys.
        objective: One of its objectives, or a sum of terms. Default: its first.
        scenario: Needed where it has several.
        engine: auto, matpower, scipy or numba.
        constraints: penalty, or feasibility to put every feasible vector first.
        tolerance: The largest violation, in per unit, that counts as feasible.
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        A `Problem`.

    Example:
        >>> problem = matbridge.load_problem("castanon2024", "f1", 20, engine="scipy")
        >>> problem.names[0], problem.bounds[0]
        ('pg_2', (20.0, 80.0))
    """
    given = {"constraints": constraints, "tolerance": tolerance}
    rules = validate(ConstraintHandling, Document.of(given, "argument"))
    document = problem_document(problem)
    settings = settings_of(matpower)
    definition = read_problem(document, settings)
    objective, (scenario,) = choose(definition, objective, [scenario])
    engine = definition.engine_name(engine, settings)
    with errors_located_at(document, (), ()):
        return Problem(_Recipe(definition, objective, scenario, engine, rules, settings))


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
    """Judge control vectors exactly as given: nothing is clipped or moved.

    Args:
        problem: A shipped name, a problem or experiment file, or a mapping of a problem's keys.
        points: A CSV file, Excel workbook or DataFrame with a column per control, or an array
            of rows.
        objective: One of its objectives, or a sum of terms. Default: its first.
        scenario: Needed where it has several, unless the points have that column.
        engine: auto, matpower, scipy or numba.
        tolerance: The largest violation, in per unit, that counts as success.
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        A row per vector, with `cost`, `penalty`, `success`, `converged`, `slack_mw`,
        `zone_penalty`, `worst_violation_pu` and `violations`.

    Example:
        >>> row = matbridge.evaluate({"case": "case9"}, [134, 94, 1, 1, 1], engine="scipy").iloc[0]
        >>> print(round(row["cost"], 2), row["success"])
        5316.09 True
    """
    rules = validate(ConstraintHandling, Document.of({"tolerance": tolerance}, "argument"))
    document = problem_document(problem)
    settings = settings_of(matpower)
    definition = read_problem(document, settings)
    values, named = read_points(points, definition)
    if scenario is not None and named is not None and (named != scenario).any():
        raise InputError(f"The points name other scenarios than {scenario}. Drop one of the two.")
    asked = [scenario] if named is None else named.tolist()
    objective, chosen = choose(definition, objective, asked)
    scenarios = np.resize(chosen, len(values))
    parts = []
    with engine_for(engine, settings, definition) as opened, errors_located_at(document, (), ()):
        for number in np.unique(scenarios).tolist():
            rows = np.flatnonzero(scenarios == number)
            evaluator = definition.make_evaluator([objective], number, opened, rules)
            parts.append(evaluator.evaluation_table(values[rows]).set_index(rows))
    judged = pd.concat(parts).sort_index().reset_index(drop=True)
    if definition.has_scenario_file:
        judged.insert(0, "scenario", scenarios)
    return judged
