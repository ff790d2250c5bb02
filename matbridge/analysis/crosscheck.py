"""The Python engines against MATPOWER: on a case, on a problem, or on stored results."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import ResultsFolder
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
from matbridge.problem.audit import audit
from matbridge.problem.definition import Definition
from matbridge.problem.formulation import Formulation
from matbridge.problem.judge import Judge

Namer = Callable[[int], str]


def check_case(
    case: Case, reference: Case | None, judge: Engine, engines: Sequence[Engine]
) -> Iterator[Difference]:
    """MATPOWER is the `judge`. It is given the `reference` case, if there is one."""
    theirs = solve_case(judge, _same_elements(case, reference))
    for engine in engines:
        yield from compare_flows(engine.name, case, solve_case(engine, case), theirs, lambda _: "")


def check_problem(
    definition: Definition,
    reference: Case | None,
    judge: Engine,
    engines: Sequence[Engine],
    samples: int,
    rng: np.random.Generator,
) -> Iterator[Difference]:
    """Uniform random control vectors, dealt to the scenarios in turn."""
    judged_as, objectives = _on_reference(definition, reference), list(definition.spec.objectives)
    for offset, scenario in enumerate(list(definition.scenarios)[:samples]):
        formulation = Formulation(definition, objectives, scenario)
        theirs = Judge(Formulation(judged_as, objectives, scenario), judge)
        ours = [Judge(formulation, engine) for engine in engines]
        numbers = range(offset + 1, samples + 1, len(definition.scenarios))
        for start in range(0, len(numbers), theirs.batch):
            batch = numbers[start : start + theirs.batch]
            points = rng.uniform(theirs.lower, theirs.upper, (len(batch), len(theirs.names)))
            prefix = f"scenario {scenario}, " if definition.spec.scenarios else ""
            names = [f"{prefix}vector {number}" for number in batch]
            yield from _check_points(engines, ours, theirs, points, names.__getitem__)


def _check_points(
    engines: Sequence[Engine], ours: list[Judge], theirs: Judge, points: Floats, name: Namer
) -> Iterator[Difference]:
    values = theirs.formulation.controls.slot_values(points)
    their_flows = theirs.solve(values)
    their_costs, their_penalty, _ = theirs.judge(their_flows, values)
    for engine, evaluator in zip(engines, ours, strict=True):
        formulation = evaluator.formulation
        values = formulation.controls.slot_values(points)
        flows = evaluator.solve(values)
        yield from compare_flows(engine.name, formulation.case, flows, their_flows, name)
        costs, penalty, _ = evaluator.judge(flows, values)
        for row, (label, objective) in enumerate(formulation.objectives.items()):
            yield _cost(engine.name, label, objective.unit, costs[row], their_costs[row], name)
        yield _penalty(engine.name, penalty, their_penalty, name)


def check_results(
    study: ResultsFolder, reference: Case | None, judge: Engine
) -> Iterator[Difference]:
    """What the store holds against MATPOWER's view of the same vectors."""
    if not len(study.trials):
        raise InputError(f"{study.folder} has no finished trial yet. Carry on with the run first.")
    definition, engine = _on_reference(study.definition, reference), study.settings["engine"]

    def solved(rows: pd.DataFrame, objective: str, scenario: int) -> pd.DataFrame:
        evaluator = Judge(Formulation(definition, [objective], scenario), judge)
        return audit(evaluator, rows[study.control_names].to_numpy())

    for rows in study.solutions():
        algorithm, objective, scenario = cell = tuple(rows.iloc[0, :3])
        stored = study.store.trials((algorithm, objective, int(scenario)))
        theirs, name = solved(rows, objective, scenario), _trial_names(cell, rows)
        unit = definition.objective(objective)[1].unit
        yield _cost(engine, objective, unit, rows["cost"], theirs["cost"], name)
        yield _penalty(engine, rows["penalty"], theirs["penalty"] + theirs["zone_penalty"], name)
        violations = stored["worst_violation_pu"], theirs["worst_violation_pu"]
        yield _worst(engine, "worst violation", "p.u.", *violations, PER_UNIT_TOLERANCE, name)
    for (algorithm, scenario), rows in study.front().groupby(["algorithm", "scenario"]):
        for objective in study.description["algorithms"][algorithm]["objectives"]:
            theirs = solved(rows, objective, rows["scenario"].iloc[0])
            name = _trial_names((algorithm, "front", scenario), rows)
            unit = definition.objective(objective)[1].unit
            yield _cost(engine, objective, unit, rows[objective], theirs["cost"], name)
    altered = study.altered_lines()
    where = f"line {altered[0]} is not as stored; the run's command rewrites it" if altered else ""
    yield Difference(engine, "trials.csv", len(altered), 0, "rows", where)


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


def _penalty(engine: str, ours: Values, theirs: Values, name: Namer) -> Difference:
    return _worst(engine, "penalty", "", ours, theirs, 1e-3 + 1e-5 * np.asarray(theirs), name)


def _on_reference(definition: Definition, reference: Case | None) -> Definition:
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
