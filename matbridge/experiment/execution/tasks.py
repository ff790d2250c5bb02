"""The two tasks of a worker: to run a unit of trials, and to verify stored trials."""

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

from matbridge.activity import work_clock
from matbridge.algorithms.backend import NumpyBackend
from matbridge.algorithms.base import PluginContext
from matbridge.algorithms.plugins.trial_problem import PluginError
from matbridge.algorithms.search import Search
from matbridge.arrays import Floats
from matbridge.bridge.settings import find_octave
from matbridge.errors import MatbridgeError, log, notice
from matbridge.experiment.planning.plan import Plan, WorkUnit, is_multi_objective
from matbridge.experiment.storage.task_result import TaskResult, TrialKey, TrialResult
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.powerflow.select import borrowed_engine
from matbridge.version import __version__


@dataclass(frozen=True, eq=False)
class VerificationTask:
    """Stored trials of one objective and scenario, which MATPOWER is to evaluate again."""

    trials: list[TrialKey]
    points: Floats
    """Their solutions, with shape (trials, variables)."""

    def __str__(self) -> str:
        return f"verifying scenario {self.trials[0].scenario}"


Task = WorkUnit | VerificationTask


def run_task(
    plan: Plan, task: Task, on_progress: Callable[[float], None] = lambda _: None
) -> TaskResult:
    """Run a task on one thread. `on_progress` receives the fraction that is done, from 0 to 1."""
    result = TaskResult()
    with _collect_notices(result.notices), threadpool_limits(1):
        if isinstance(task, VerificationTask):
            _verify(plan, task, result)
        else:
            _search(plan, task, result, on_progress)
    return result


def trial_stream(plan: Plan, unit: WorkUnit, trial: int) -> np.random.Generator:
    """Return a trial's random generator, which does not depend on how the work is split.

    Its seed is the SHA-256 hash of the experiment's seed, the label, the objectives, the scenario
    and the trial's number.
    """
    label, *objectives = (
        name if name in plan.uncomposed_names else unicodedata.normalize("NFC", name)
        for name in (unit.algorithm, *unit.objectives)
    )
    identity = ascii((plan.seed, label, tuple(objectives), unit.scenario, trial))
    entropy = int.from_bytes(hashlib.sha256(identity.encode()).digest())
    return np.random.Generator(np.random.SFC64(entropy))


def _search(
    plan: Plan, unit: WorkUnit, result: TaskResult, on_progress: Callable[[float], None]
) -> None:
    """Run the trials of a unit, and put their solutions or a plug-in's failure into `result`."""
    _keep_freed_memory()
    algorithm = plan.algorithms[unit.algorithm]
    budget = plan.budget_of(unit.algorithm)
    handling = plan.constraint_handling
    if algorithm.feasibility_first:
        handling = handling.model_copy(update={"constraints": "feasibility"})
    with borrowed_engine(plan.engine, plan.settings) as engine:
        evaluator = plan.definition.make_evaluator(unit.objectives, unit.scenario, engine, handling)
        streams = [trial_stream(plan, unit, trial) for trial in unit.trials]
        # An algorithm that only compares candidates can search with fewer correct digits.
        compares_only = algorithm.lockstep and not is_multi_objective(algorithm)
        fast_evaluator = evaluator.fast_evaluator() if compares_only else None
        backend = _backend_for(engine)
        exact_evaluator = evaluator if fast_evaluator else None
        search = Search(
            fast_evaluator or evaluator, budget, streams, on_progress, backend, exact_evaluator
        )
        result.versions = {"matbridge": __version__, "python": platform.python_version()}
        result.versions |= {"numpy": np.__version__, **evaluator.versions()}
        context = PluginContext(plan.settings, result.log, plan.seed + unit.trials[0] - 1)
        start = work_clock()
        try:
            algorithm.run_with_context(search, context)
        except PluginError as error:
            result.failure = str(error)
            result.resumable = error.resumable
            return
        seconds = (work_clock() - start) / len(unit.trials)
        result.trials += _trial_results(plan, unit, search, engine, seconds)
    if search.asked_for_constraints and handling.constraints == "penalty" and not search.fronts:
        notice(
            f"'{unit.algorithm}' handles the constraints itself, but its result is the candidate "
            "with the lowest cost plus penalty, which may violate one. To keep its best feasible "
            "candidate, set 'constraints: feasibility'."
        )
    if search.overspent:
        notice(
            f"'{unit.algorithm}' overspent its budget of {budget.total:,} evaluations and was "
            "stopped there. Its best result up to then counts. Watch problem.remaining."
        )


def _backend_for(engine: Engine) -> NumpyBackend:
    """Return the algorithms' array operations, which are compiled if the engine is."""
    if not engine.compiles:
        return NumpyBackend()
    from matbridge.algorithms.numba_backend import NumbaBackend  # numba is optional.
    from matbridge.powerflow.compiled.caching import compiled

    return NumbaBackend(compiled)


def _keep_freed_memory() -> None:
    """Allocate and free one large block, so that glibc keeps freed memory for reuse.

    glibc keeps freed blocks up to the size of the largest that it has seen, and returns the rest
    to the system. The page faults of a population's arrays in every generation would otherwise
    cost a quarter of BBO's time.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def _trial_results(
    plan: Plan, unit: WorkUnit, search: Search, engine: Engine, seconds: float
) -> Iterator[TrialResult]:
    """Yield the best solution of each objective and trial, with its violations."""
    for objective, incumbent in zip(unit.objectives, search.incumbents, strict=True):
        handling = plan.constraint_handling
        evaluator = plan.definition.make_evaluator([objective], unit.scenario, engine, handling)
        table = evaluator.evaluation_table(incumbent.point)
        for k, history in enumerate(incumbent.histories()):
            yield TrialResult(
                algorithm=unit.algorithm,
                objective=objective,
                scenario=unit.scenario,
                trial=unit.trials[k],
                cost=float(incumbent.cost[k]),
                penalty=float(incumbent.penalty[k]),
                success=bool(incumbent.feasible[k]),
                evaluations=int(search.spent[k]),
                violations="" if incumbent.feasible[k] else table["violations"][k],
                worst_violation_pu=float(table["worst_violation_pu"][k]),
                matpower_cost=None,
                matpower_violation_pu=None,
                controls=incumbent.point[k],
                history=history,
                front=search.fronts[k] if search.fronts and incumbent is search.best else None,
                schedule_share=search.schedule_share,
                case_violations=evaluator.case_violations(incumbent.point[k]),
                seconds=seconds,
            )


def _verify(plan: Plan, task: VerificationTask, result: TaskResult) -> None:
    """Have MATPOWER evaluate the trials. A worker without Octave leaves them unverified."""
    _, objective, scenario, _ = task.trials[0]
    try:
        if not find_octave(plan.settings):
            return
        with borrowed_engine("matpower", plan.settings) as engine:
            assert isinstance(engine, MatpowerEngine)
            # A search on MATPOWER solves a batch as the islands of one case, so its results
            # are verified the other way, one by one.
            islands = plan.engine != "matpower"
            (cost, _, violation), result.versions = plan.definition.verify(
                objective, scenario, task.points, engine, plan.constraint_handling, islands
            )
    except MatbridgeError as error:
        result.failure = str(error)
    else:
        result.verified = dict(zip(task.trials, zip(cost, violation, strict=True), strict=True))


@contextmanager
def _collect_notices(messages: list[str]) -> Iterator[None]:
    """Collect this thread's notices in `messages`, so that the main process can show them."""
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
