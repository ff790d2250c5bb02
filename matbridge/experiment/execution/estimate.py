"""What a run will take, from a short timing of its engine."""

import time
from typing import NamedTuple

import numpy as np

from matbridge.activity import step
from matbridge.errors import notice
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.planning.work_units import MissingUnits
from matbridge.powerflow.select import INSTALL_NUMBA, borrowed_engine, has_numba
from matbridge.problem.evaluator import Evaluator
from matbridge.problem.opf import OpfProblem

_LONG_SECONDS = 3600
# No engine takes an hour over fewer candidates times buses than this.
_SURELY_SHORT = 1_500_000
# The algorithms' own work per control of a candidate, which only matters beside numba.
_SECONDS_PER_CONTROL = 1e-8
_BYTES_PER_HISTORY_LINE = 9
_BYTES_PER_CONTROL = 27
_BYTES_PER_TRIAL = 900


class Estimate(NamedTuple):
    trials: int
    evaluations: int
    seconds: float
    disk_bytes: int


def duration(seconds: float) -> str:
    for length, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * length:
            return f"{seconds / length:,.{int(seconds < 10 * length)}f} {unit}"
    return f"{seconds:.0f} seconds"


def estimate(plan: Plan, units: MissingUnits, workers: int) -> Estimate:
    with (
        step(f"timing the {plan.engine} engine"),
        borrowed_engine(plan.engine, plan.settings) as engine,
    ):
        evaluator = plan.definition.make_evaluator(plan.objectives[:1], plan.scenarios[0], engine)
        per_call, per_candidate = _time_engine(evaluator)
    population = plan.budget.population
    controls = len(evaluator.names)
    seconds = {}
    for shape in units.shapes:
        batch = plan.algorithms[shape.algorithm].batch_per_trial(population) * shape.trials
        each = (
            per_call / min(batch, evaluator.batch) + per_candidate + controls * _SECONDS_PER_CONTROL
        )
        seconds[shape] = shape.flows(plan) / evaluator.flows_per_candidate * each
    shared = sum(count * seconds[shape] for shape, count in units.shapes.items()) / workers
    trials = sum(count * shape.trials * shape.objectives for shape, count in units.shapes.items())
    lines = plan.budget.total // population
    size = _BYTES_PER_TRIAL + lines * _BYTES_PER_HISTORY_LINE + controls * _BYTES_PER_CONTROL
    return Estimate(trials, units.flows(), max([shared, *seconds.values()]), trials * size)


def _time_engine(evaluator: Evaluator) -> tuple[float, float]:
    """Seconds per call and per candidate."""
    many = max(2, min(evaluator.batch, 100))
    shares = np.random.default_rng(0).uniform(0.4, 0.6, (many, len(evaluator.names)))
    points = evaluator.lower + shares * (evaluator.upper - evaluator.lower)
    best = {1: np.inf, many: np.inf}
    for count in (1, many, 1, many):
        start = time.perf_counter()
        evaluator.evaluate(points[:count])
        best[count] = min(best[count], time.perf_counter() - start)
    per_candidate = max(best[many] - best[1], 0) / (many - 1)
    return max(best[1] - per_candidate, 0), per_candidate


def warn_if_slow(plan: Plan, units: MissingUnits, workers: int) -> None:
    if plan.engine == "numba" or not isinstance(plan.definition, OpfProblem):
        return
    if units.flows() * len(plan.definition.original.bus) < _SURELY_SHORT:
        return
    seconds = estimate(plan, units, workers).seconds
    if seconds > _LONG_SECONDS:
        notice(
            f"This run will take about {duration(seconds)} on the {plan.engine} engine. "
            "--engine numba is a hundred or more times faster, and MATPOWER still verifies every "
            f"result. {'' if has_numba() else INSTALL_NUMBA}".strip()
        )
