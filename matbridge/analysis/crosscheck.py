"""The comparison of the Python engines with MATPOWER, on a case, a problem or stored results.

Each check yields the largest difference in each quantity. If a `reference` case is given, MATPOWER
solves that case instead, which shows whether the two cases are the same network.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.verification import feasibility_agrees
from matbridge.arrays import Floats
from matbridge.errors import InputError
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.compare import (
    PER_UNIT_TOLERANCE,
    Difference,
    compare_flows,
    cost_tolerance,
    largest_difference,
)
from matbridge.powerflow.engine import Engine, solve_case
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.problem.evaluator import ConstraintHandling, OpfEvaluator, VerificationResult
from matbridge.problem.formulation import Formulation
from matbridge.problem.matlab_objective import (
    points_per_call,
    verify_with_matpower,
)
from matbridge.problem.opf import OpfProblem, require_network
from matbridge.problem.spec import Objective


def crosscheck_case(
    case: Case, reference: Case | None, matpower: Engine, engines: Sequence[Engine]
) -> Iterator[Difference]:
    """Compare the power flow of a case."""
    expected = solve_case(matpower, _matpower_case(case, reference))
    for engine in engines:
        flows = solve_case(engine, case)
        yield from compare_flows(engine.name, case, flows, expected, lambda _: "")


def crosscheck_problem(
    definition: OpfProblem,
    reference: Case | None,
    matpower: MatpowerEngine,
    engines: Sequence[Engine],
    samples: int,
    rng: np.random.Generator,
) -> Iterator[Difference]:
    """Compare the power flows, costs and violations at uniformly random control vectors.

    The vectors are numbered from 1 to `samples`, and the scenarios take them in turn.
    """
    matpower_problem = _matpower_problem(definition, reference)
    for offset, scenario in enumerate(list(definition.scenarios)[:samples]):
        evaluator = OpfEvaluator(matpower_problem.formulate([], scenario), matpower)
        numbers = range(offset + 1, samples + 1, len(definition.scenarios))
        prefix = f"scenario {scenario}, " if definition.spec.scenarios else ""
        size = min(evaluator.batch, points_per_call(evaluator.formulation))
        for start in range(0, len(numbers), size):
            names = [f"{prefix}vector {number}" for number in numbers[start : start + size]]
            shape = (len(names), len(evaluator.names))
            points = evaluator.repaired(rng.uniform(evaluator.lower, evaluator.upper, shape))
            formulation = definition.formulate([], scenario)
            yield from _check_flows(formulation, evaluator, engines, points, names)
            for objective in definition.objectives:
                formulation = definition.formulate([objective], scenario)
                for_matpower = matpower_problem.formulate([objective], scenario)
                expected = verify_with_matpower(for_matpower, points, matpower)
                for engine in engines:
                    actual = OpfEvaluator(formulation, engine).evaluation_table(points)
                    actual["penalty"] += actual["zone_penalty"]
                    comparer = _BatchComparer(engine.name, names.__getitem__)
                    yield from comparer.evaluations(
                        definition.objective(objective), actual, expected
                    )


def _check_flows(
    formulation: Formulation,
    matpower_evaluator: OpfEvaluator,
    engines: Sequence[Engine],
    points: Floats,
    names: list[str],
) -> Iterator[Difference]:
    case = formulation.case
    expected = matpower_evaluator.solve(points).flows
    labels = [operating_point.label for operating_point in formulation.operating_points]
    columns = [f"{name} {label}".strip() for label in labels for name in names]
    for engine in engines:
        flows = OpfEvaluator(formulation, engine).solve(points).flows
        yield from compare_flows(engine.name, case, flows, expected, columns.__getitem__)


def crosscheck_results(
    results: ResultsFolder, reference: Case | None, matpower: MatpowerEngine
) -> Iterator[Difference]:
    """Compare the stored trials and fronts with MATPOWER's evaluation of the same vectors.

    The last difference counts the lines of trials.csv that do not match the store.
    """
    results.require_finished_trial()
    engine = results.settings["engine"]
    definition = results.definition
    if reference or not definition.is_verifiable(engine) or results.has_network:
        definition = _matpower_problem(require_network(definition), reference)
    definition = definition.running_user_code(matpower.session.settings)
    tolerance = results.settings["tolerance"]
    handling = ConstraintHandling(tolerance=tolerance)
    for rows in results.solutions():
        algorithm, objective, scenario = rows.iloc[0, :3]
        stored = results.trials_of((algorithm, objective, int(scenario)))
        points = rows[results.control_names].to_numpy()
        expected, _ = definition.verify(objective, scenario, points, matpower, handling)
        comparer = _BatchComparer(engine, _trial_namer(objective, rows))
        yield from comparer.evaluations(definition.objective(objective), stored, expected)
        yield comparer.feasibility(~feasibility_agrees(stored, expected.max_violation, tolerance))
    for _, rows in results.front().groupby(["algorithm", "scenario"]):
        algorithm, scenario = rows.iloc[0, :2]
        points = rows[results.control_names].to_numpy()
        comparer = _BatchComparer(engine, _trial_namer("front", rows))
        for objective in results.pareto_objectives[algorithm]:
            expected, _ = definition.verify(objective, scenario, points, matpower, handling)
            costs = rows[results.front_column(objective)]
            yield comparer.cost(definition.objective(objective), costs, expected)
            yield comparer.feasibility(expected.max_violation > tolerance + PER_UNIT_TOLERANCE)
    altered = results.altered_lines()
    where = f"line {altered[0]} is not as stored; the run's command rewrites it" if altered else ""
    yield Difference(engine, "trials.csv", len(altered), 0, "rows", where)


def _trial_namer(objective: str, rows: pd.DataFrame) -> Callable[[int], str]:
    """Return a function that names row k. All the rows have one algorithm and one scenario."""
    prefix = f"{rows['algorithm'].iloc[0]}, {objective}, scenario {rows['scenario'].iloc[0]}"
    return lambda k: f"{prefix}, trial {rows['trial'].iloc[k]}"


class _BatchComparer(NamedTuple):
    """The search for the largest differences between an engine and MATPOWER in one batch."""

    engine: str
    name_of: Callable[[int], str]
    """Given the index of a candidate, this returns its name for a message."""

    def evaluations(
        self, named: tuple[str, Objective], actual: pd.DataFrame, expected: VerificationResult
    ) -> Iterator[Difference]:
        yield self.cost(named, actual["cost"], expected)
        allowed = 1e-3 + 1e-5 * expected.penalty
        yield self._largest("penalty", "", actual["penalty"], expected.penalty, allowed)
        violation = actual["worst_violation_pu"]
        yield self._largest(
            "worst violation", "p.u.", violation, expected.max_violation, PER_UNIT_TOLERANCE
        )

    def cost(
        self, named: tuple[str, Objective], actual: pd.Series, expected: VerificationResult
    ) -> Difference:
        name, objective = named
        allowed = cost_tolerance(np.asarray(expected.cost))
        return self._largest(f"cost {name}", objective.unit, actual, expected.cost, allowed)

    def feasibility(self, disagrees: Any) -> Difference:
        """Count the candidates that `disagrees` marks, and name the first of them."""
        rows = np.flatnonzero(disagrees).tolist()
        where = self.name_of(rows[0]) if rows else ""
        return Difference(self.engine, "success", len(rows), 0, "trials", where)

    def _largest(
        self, quantity: str, unit: str, actual: pd.Series, expected: Floats, allowed: Floats | float
    ) -> Difference:
        size, tolerance, (index,) = largest_difference(
            np.asarray(actual), np.asarray(expected), allowed
        )
        return Difference(self.engine, quantity, size, tolerance, unit, self.name_of(index))


def _matpower_problem(definition: OpfProblem, reference: Case | None) -> OpfProblem:
    return replace(definition, original=_matpower_case(definition.original, reference))


def _matpower_case(case: Case, reference: Case | None) -> Case:
    """Return the case that MATPOWER solves. A reference must have the same elements as `case`."""
    if reference is None:
        return case
    for table, columns in (("bus", c.BUS_I), ("gen", c.GEN_BUS), ("branch", [c.F_BUS, c.T_BUS])):
        if not np.array_equal(*(getattr(side, table)[:, columns] for side in (case, reference))):
            raise InputError(
                f"{reference.name} and {case.name} differ in the rows of '{table}', so they cannot "
                "be compared. Give a reference with the same elements in the same order."
            )
    return reference
