"""A problem as a function for any optimiser, and the evaluation of given solutions."""

import uuid
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from matbridge.api.arguments import Matpower, check_arguments, engine_for, settings_of
from matbridge.arrays import Floats
from matbridge.bounded_function import BoundedFunction
from matbridge.bridge import pool
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError
from matbridge.powerflow.select import open_engine
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import ConstraintHandling, with_zero_probabilities
from matbridge.problem.points import read_points
from matbridge.problem.reader import ProblemSource, choose, problem_document, read_problem


class _ProblemArguments(NamedTuple):
    """All that is needed to make the same `Problem` in another process."""

    definition: ProblemDefinition
    objective: str
    scenario: int
    engine: str
    constraint_handling: ConstraintHandling
    settings: MatpowerSettings


class Problem(BoundedFunction):
    """One objective in one scenario, as a function to minimise. `load_problem` creates it.

    `names` lists the control variables, `lower` and `upper` hold their limits, and `bounds` holds
    the limits as pairs. Threads can share a problem, and it can be pickled. To stop its Octave,
    call `close` or use the problem in a `with` block.

    Example:
        >>> with matbridge.load_problem({"case": "case9"}, engine="scipy") as problem:
        ...     print(problem.names, round(problem([134, 94, 1.05, 1.05, 1.05]), 2))
        ['pg_2', 'pg_3', 'vg_1', 'vg_2', 'vg_3'] 5305.01
    """

    def __init__(self, arguments: _ProblemArguments) -> None:
        definition, objective, scenario, engine, handling, settings = arguments
        self._engine = open_engine(engine, settings)
        self._evaluator = definition.make_evaluator([objective], scenario, self._engine, handling)
        self._arguments = arguments
        self._identity = uuid.uuid4()
        super().__init__(self._evaluator)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (self._identity, self._arguments)

    def repair(self, x: ArrayLike) -> Floats:
        """Return the repaired vectors, which are what a call with `x` really evaluates.

        Args:
            x: One vector, or an array with shape (candidates, variables).

        Returns:
            An array with the shape of `x`. It is clipped to the bounds, moved out of the prohibited
            zones, and rounded to the allowed values of discrete and categorical variables.

        Example:
            >>> taps = {"kind": "tap", "branches": [8], "bounds": [0.9, 1.1], "step": 0.05}
            >>> keys = {"case": "case14", "controls": [taps]}
            >>> matbridge.load_problem(keys, engine="scipy").repair([0.96]).tolist()
            [0.95]
        """
        points = self._clipped(x)
        solved = self._evaluator.evaluate(points).points if len(points) else points
        return solved[0] if np.ndim(x) == 1 else solved

    def evaluate(self, x: ArrayLike) -> pd.DataFrame:
        """Evaluate vectors exactly as given, without any repair.

        Args:
            x: One vector, or an array with shape (candidates, variables).

        Returns:
            A row for each vector, with the columns of `matbridge.evaluate`.

        Example:
            >>> problem = matbridge.load_problem({"case": "case9"}, engine="scipy")
            >>> problem.evaluate([134, 94, 1.11, 1.05, 1.05])["violations"][0]
            'vg_1 above 1.1 by 0.01 p.u.'
        """
        return self._evaluator.evaluation_table(self._as_points(x))

    def close(self) -> None:
        """Stop the problem's Octave, if it has one. A later evaluation starts a new Octave.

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
def _cache_for(identity: uuid.UUID) -> list[Problem]:
    """Return the list that holds this process's copy of a problem. It is empty at first."""
    return []


def _unpickled(identity: uuid.UUID, arguments: _ProblemArguments) -> Problem:
    """Return this process's copy of a problem, and create the copy only once.

    A process pool sends its function again with every chunk, and an engine is slow to start.
    """
    cache = _cache_for(identity)
    if not cache:
        cache.append(Problem(arguments))
    return cache[0]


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
    """Load one objective of a problem in one scenario, as a function with bounds.

    Args:
        problem: A shipped name, a problem or experiment file, or a mapping of a problem's keys.
        objective: One of its objectives, or a sum of terms. Default: its first.
        scenario: A scenario's number. It is required if the problem has several scenarios.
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
    handling = check_arguments(ConstraintHandling, constraints=constraints, tolerance=tolerance)
    document = problem_document(problem)
    settings = settings_of(matpower)
    definition = read_problem(document, settings)
    objective, (scenario,) = choose(definition, objective, [scenario])
    engine = definition.engine_name(engine, settings)
    with errors_located_at(document, (), ()):
        return Problem(
            _ProblemArguments(definition, objective, scenario, engine, handling, settings)
        )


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
    """Evaluate control vectors exactly as given. Nothing is clipped or repaired.

    Args:
        problem: A shipped name, a problem or experiment file, or a mapping of a problem's keys.
        points: A CSV file, Excel workbook or DataFrame with a column per control, or an array
            of rows.
        objective: One of its objectives, or a sum of terms. Default: its first.
        scenario: A scenario's number. It is required if the problem has several scenarios, unless
            the points have a column `scenario`.
        engine: auto, matpower, scipy or numba.
        tolerance: The largest violation, in per unit, that counts as success.
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        A row per vector, with `cost`, `penalty`, `success`, `converged`, `slack_mw`,
        `zone_penalty`, `worst_violation_pu` and `violations`. With weighted states, the
        column `violation_probability` follows, and a column such as `P(Vm at bus 18 below 0.95)`
        for each limit that is broken in any state.

    Example:
        >>> row = matbridge.evaluate({"case": "case9"}, [134, 94, 1, 1, 1], engine="scipy").iloc[0]
        >>> print(round(row["cost"], 2), row["success"])
        5316.09 True
    """
    handling = check_arguments(ConstraintHandling, tolerance=tolerance)
    document = problem_document(problem)
    settings = settings_of(matpower)
    definition = read_problem(document, settings)
    values, point_scenarios = read_points(points, definition)
    if scenario is not None and point_scenarios is not None and (point_scenarios != scenario).any():
        raise InputError(f"The points name other scenarios than {scenario}. Drop one of the two.")
    requested = [scenario] if point_scenarios is None else point_scenarios.tolist()
    objective, chosen = choose(definition, objective, requested)
    scenarios = np.resize(chosen, len(values))
    parts = []
    with engine_for(engine, settings, definition) as solver, errors_located_at(document, (), ()):
        for number in np.unique(scenarios).tolist():
            rows = np.flatnonzero(scenarios == number)
            evaluator = definition.make_evaluator([objective], number, solver, handling)
            parts.append(evaluator.evaluation_table(values[rows]).set_index(rows))
    table = with_zero_probabilities(pd.concat(parts).sort_index().reset_index(drop=True))
    if definition.has_scenario_file:
        table.insert(0, "scenario", scenarios)
    return table
