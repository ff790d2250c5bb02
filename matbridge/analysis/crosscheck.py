"""The Python engines against MATPOWER: on a case, on a problem, or on stored results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.verification import same_verdict
from matbridge.arrays import Floats
from matbridge.errors import InputError
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.compare import (
    PER_UNIT_TOLERANCE,
    Difference,
    compare_flows,
    cost_tolerance,
    worst,
)
from matbridge.powerflow.engine import Engine, solve_case
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.problem.evaluator import OpfEvaluator
from matbridge.problem.formulation import Formulation
from matbridge.problem.matlab_objective import (
    VerificationResult,
    points_per_call,
    verify_with_matpower,
)
from matbridge.problem.opf import OpfProblem, require_network

Namer = Callable[[int], str]


def check_case(
    case: Case, reference: Case | None, matpower: Engine, engines: Sequence[Engine]
) -> Iterator[Difference]:
    """MATPOWER is given the `reference` case, if there is one."""
    theirs = solve_case(matpower, _same_elements(case, reference))
    for engine in engines:
        yield from compare_flows(engine.name, case, solve_case(engine, case), theirs, lambda _: "")


def check_problem(
    definition: OpfProblem,
    reference: Case | None,
    matpower: MatpowerEngine,
    engines: Sequence[Engine],
    samples: int,
    rng: np.random.Generator,
) -> Iterator[Difference]:
    """Uniform random control vectors, dealt to the scenarios in turn."""
    for offset, scenario in enumerate(list(definition.scenarios)[:samples]):
        sides = (definition, _on_reference(definition, reference))
        theirs = OpfEvaluator(sides[1].formulate([], scenario), matpower)
        numbers = range(offset + 1, samples + 1, len(definition.scenarios))
        prefix = f"scenario {scenario}, " if definition.spec.scenarios else ""
        size = min(theirs.batch, points_per_call(theirs.formulation))
        for start in range(0, len(numbers), size):
            names = [f"{prefix}vector {number}" for number in numbers[start : start + size]]
            points = rng.uniform(theirs.lower, theirs.upper, (len(names), len(theirs.names)))
            points = theirs.repaired(points)
            yield from _check_flows(
                definition.formulate([], scenario), theirs, engines, points, names
            )
            for objective in definition.objectives:
                ours, other = (side.formulate([objective], scenario) for side in sides)
                verdict = verify_with_matpower(other, points, matpower)
                for engine in engines:
                    found = OpfEvaluator(ours, engine).evaluation_table(points)
                    found["penalty"] += found["zone_penalty"]
                    yield from _compared(engine.name, ours, found, verdict, names.__getitem__)


def _check_flows(
    ours: Formulation,
    theirs: OpfEvaluator,
    engines: Sequence[Engine],
    points: Floats,
    names: list[str],
) -> Iterator[Difference]:
    expected = theirs.solve(points).flows
    columns = [f"{name} {state.label}".strip() for state in ours.operating_points for name in names]
    for engine in engines:
        flows = OpfEvaluator(ours, engine).solve(points).flows
        yield from compare_flows(engine.name, ours.case, flows, expected, columns.__getitem__)


def _compared(
    engine: str, posed: Formulation, ours: pd.DataFrame, theirs: VerificationResult, name: Namer
) -> Iterator[Difference]:
    ((label, objective),) = posed.objectives.items()
    yield _cost(engine, label, objective.unit, ours["cost"], theirs.cost, name)
    allowed = 1e-3 + 1e-5 * theirs.penalty
    yield _worst(engine, "penalty", "", ours["penalty"], theirs.penalty, allowed, name)
    violations = ours["worst_violation_pu"], theirs.max_violation
    yield _worst(engine, "worst violation", "p.u.", *violations, PER_UNIT_TOLERANCE, name)


def check_results(
    study: ResultsFolder, reference: Case | None, matpower: MatpowerEngine
) -> Iterator[Difference]:
    """What the store holds against MATPOWER's own judgement of the same vectors."""
    if not len(study.trials):
        raise InputError(f"{study.folder} has no finished trial yet. Carry on with the run first.")
    definition = _on_reference(require_network(study.definition), reference)
    engine = study.settings["engine"]
    definition = definition.running_user_code(matpower.session.settings)
    tolerance = study.settings["tolerance"]
    for rows in study.solutions():
        algorithm, objective, scenario = cell = tuple(rows.iloc[0, :3])
        stored = study.store.trials((algorithm, objective, int(scenario))).head(len(rows))
        posed = definition.formulate([objective], scenario)
        name = _trial_names(cell, rows)
        theirs = verify_with_matpower(posed, rows[study.control_names].to_numpy(), matpower)
        yield from _compared(engine, posed, stored, theirs, name)
        yield _count(
            engine, "success", ~same_verdict(stored, theirs.max_violation, tolerance), name
        )
    for (algorithm, scenario), rows in study.front().groupby(["algorithm", "scenario"]):
        name = _trial_names((algorithm, "front", scenario), rows)
        for objective in study.description["algorithms"][algorithm]["objectives"]:
            posed = definition.formulate([objective], rows["scenario"].iloc[0])
            theirs = verify_with_matpower(posed, rows[study.control_names].to_numpy(), matpower)
            unit = posed.objectives[objective].unit
            costs = rows[study.front_column(objective)]
            yield _cost(engine, objective, unit, costs, theirs.cost, name)
            yield _count(
                engine, "success", theirs.max_violation > tolerance + PER_UNIT_TOLERANCE, name
            )
    altered = study.altered_lines()
    where = f"line {altered[0]} is not as stored; the run's command rewrites it" if altered else ""
    yield Difference(engine, "trials.csv", len(altered), 0, "rows", where)


def _count(engine: str, quantity: str, differing: Any, name: Namer) -> Difference:
    rows = np.flatnonzero(differing).tolist()
    return Difference(engine, quantity, len(rows), 0, "trials", name(rows[0]) if rows else "")


def _trial_names(cell: tuple[object, ...], rows: pd.DataFrame) -> Namer:
    return lambda k: f"{cell[0]}, {cell[1]}, scenario {cell[2]}, trial {rows['trial'].iloc[k]}"


Values = Floats | pd.Series


def _worst(
    engine: str,
    quantity: str,
    unit: str,
    ours: Values,
    theirs: Values,
    tolerance: Floats | float,
    name: Namer,
) -> Difference:
    size, allowed, (index,) = worst(np.asarray(ours), np.asarray(theirs), tolerance)
    return Difference(engine, quantity, size, allowed, unit, name(index))


def _cost(
    engine: str, objective: str, unit: str, ours: Values, theirs: Values, name: Namer
) -> Difference:
    tolerance = cost_tolerance(np.asarray(theirs))
    return _worst(engine, f"cost {objective}", unit, ours, theirs, tolerance, name)


def _on_reference(definition: OpfProblem, reference: Case | None) -> OpfProblem:
    return replace(definition, original=_same_elements(definition.original, reference))


def _same_elements(case: Case, reference: Case | None) -> Case:
    if reference is None:
        return case
    for table, columns in (("bus", c.BUS_I), ("gen", c.GEN_BUS), ("branch", [c.F_BUS, c.T_BUS])):
        if not np.array_equal(*(getattr(side, table)[:, columns] for side in (case, reference))):
            raise InputError(
                f"{reference.name} and {case.name} differ in the rows of '{table}', so they cannot "
                "be compared. Give a reference with the same elements in the same order."
            )
    return reference
