"""All that a worker does: run a unit of trials, or have MATPOWER verify stored ones."""

import hashlib
import logging
import platform
import threading
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from matbridge.algorithms.base import PluginContext
from matbridge.algorithms.plugins.trial_problem import PluginError
from matbridge.algorithms.search import Search
from matbridge.algorithms.steps import Steps
from matbridge.arrays import Floats
from matbridge.bridge.settings import find_octave
from matbridge.errors import MatbridgeError, log, notice
from matbridge.experiment.planning.plan import Plan, is_multi_objective
from matbridge.experiment.planning.work_units import WorkUnit
from matbridge.experiment.storage.outcome import Outcome, Trial, TrialKey
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.powerflow.select import borrowed_engine
from matbridge.problem.evaluator import OpfEvaluator
from matbridge.problem.matlab_objective import verify_with_matpower
from matbridge.problem.opf import require_network
from matbridge.version import __version__


@dataclass(frozen=True, eq=False)
class Verification:
    """Stored trials of one objective and scenario, with their control vectors."""

    trials: list[TrialKey]
    points: Floats

    def __str__(self) -> str:
        return f"verifying scenario {self.trials[0][2]}"


Task = WorkUnit | Verification


def perform(
    plan: Plan, task: Task, on_progress: Callable[[float], None] = lambda _: None
) -> Outcome:
    """`on_progress` is told the share of the task that is done."""
    outcome = Outcome()
    with _notices_into(outcome.notices), threadpool_limits(1):
        if isinstance(task, Verification):
            _verify(plan, task, outcome)
        else:
            _search(plan, task, outcome, on_progress)
    return outcome


def trial_stream(plan: Plan, unit: WorkUnit, trial: int) -> np.random.Generator:
    label, *objectives = (
        name if name in plan.uncomposed_names else unicodedata.normalize("NFC", name)
        for name in (unit.algorithm, *unit.objectives)
    )
    identity = ascii((plan.seed, label, tuple(objectives), unit.scenario, trial))
    entropy = int.from_bytes(hashlib.sha256(identity.encode()).digest())
    return np.random.Generator(np.random.SFC64(entropy))


def _search(
    plan: Plan, unit: WorkUnit, outcome: Outcome, on_progress: Callable[[float], None]
) -> None:
    _keep_freed_memory()
    algorithm = plan.algorithms[unit.algorithm]
    budget = plan.budget_of(unit.algorithm)
    rules = plan.rules
    if algorithm.feasibility_first:
        rules = rules.model_copy(update={"constraints": "feasibility"})
    with borrowed_engine(plan.engine, plan.settings) as engine:
        evaluator = plan.definition.make_evaluator(unit.objectives, unit.scenario, engine, rules)
        streams = [trial_stream(plan, unit, trial) for trial in unit.trials]
        compares_only = algorithm.lockstep and not is_multi_objective(algorithm)
        fast_evaluator = (
            evaluator.fast_evaluator()
            if compares_only and isinstance(evaluator, OpfEvaluator)
            else None
        )
        steps = _steps_beside(engine)
        exact_evaluator = evaluator if fast_evaluator else None
        search = Search(
            fast_evaluator or evaluator, budget, streams, on_progress, steps, exact_evaluator
        )
        outcome.versions = {"matbridge": __version__, "python": platform.python_version()}
        outcome.versions |= {"numpy": np.__version__, **engine.versions()}
        workplace = PluginContext(plan.settings, outcome.log, plan.seed + unit.trials[0] - 1)
        try:
            algorithm.run_in(search, workplace)
        except PluginError as error:
            outcome.failure = str(error)
            outcome.resumable = error.resumable
            return
        outcome.trials += _results(plan, unit, search, engine)
    if search.overspent:
        notice(
            f"'{unit.algorithm}' overspent its budget of {budget.total:,} evaluations and was "
            "stopped there. Its best result up to then counts. Watch problem.remaining."
        )


def _steps_beside(engine: Engine) -> Steps:
    if not engine.compiles:
        return Steps()
    from matbridge.algorithms.compiled_steps import CompiledSteps  # numba is optional
    from matbridge.powerflow.compiled.caching import compiled

    return CompiledSteps(compiled)


def _keep_freed_memory() -> None:
    """glibc keeps freed blocks up to the largest it has seen, and hands the rest back.

    Faulting a population's arrays in again every generation would cost a quarter of BBO's time.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def _results(plan: Plan, unit: WorkUnit, search: Search, engine: Engine) -> Iterator[Trial]:
    for objective, record in zip(unit.objectives, search.records, strict=True):
        evaluator = plan.definition.make_evaluator([objective], unit.scenario, engine)
        judged = evaluator.evaluation_table(record.point)
        for k, history in enumerate(record.histories()):
            yield Trial(
                *(unit.algorithm, objective, unit.scenario, unit.trials[k]),
                *(float(record.cost[k]), float(record.penalty[k]), bool(record.feasible[k])),
                evaluations=int(search.spent[k]),
                violations="" if record.feasible[k] else judged["violations"][k],
                worst_violation_pu=float(judged["worst_violation_pu"][k]),
                matpower_cost=None,
                matpower_violation_pu=None,
                controls=record.point[k],
                history=history,
                front=search.fronts[k] if search.fronts and record is search.best else None,
            )


def _verify(plan: Plan, task: Verification, outcome: Outcome) -> None:
    """A worker without Octave leaves the trials as they are."""
    _, objective, scenario, _ = task.trials[0]
    try:
        if not find_octave(plan.settings):
            return
        with borrowed_engine("matpower", plan.settings) as engine:
            assert isinstance(engine, MatpowerEngine)
            formulation = require_network(plan.definition).formulate([objective], scenario)
            # A search on MATPOWER's islands is checked without them.
            islands = plan.engine != "matpower"
            cost, _, worst = verify_with_matpower(
                formulation, task.points, engine, as_islands=islands
            )
            outcome.versions = engine.versions()
    except MatbridgeError as error:
        outcome.failure = str(error)
    else:
        outcome.verified = dict(zip(task.trials, zip(cost, worst, strict=True), strict=True))


@contextmanager
def _notices_into(messages: list[str]) -> Iterator[None]:
    """Hold this thread's notices back for the process that talks to the user."""
    thread = threading.get_ident()

    def divert(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            messages.append(record.getMessage())
        return record.thread != thread

    log.addFilter(divert)
    try:
        yield
    finally:
        log.removeFilter(divert)
