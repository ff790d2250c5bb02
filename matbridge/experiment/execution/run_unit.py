"""Running one unit of work. This is all that a worker does."""

import hashlib
import logging
import platform
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np
from threadpoolctl import threadpool_limits

from matbridge import __version__
from matbridge.algorithms.plugins.python_plugin import PluginError
from matbridge.algorithms.search import Budget, Search
from matbridge.bridge.settings import MatpowerSettings, find_octave
from matbridge.errors import log, notice
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.planning.work_units import WorkUnit
from matbridge.experiment.storage.outcome import Outcome, Trial
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import open_engine
from matbridge.problem.audit import audit
from matbridge.problem.formulation import Formulation
from matbridge.problem.judge import Judge

# Engines outlive a unit, because Octave takes seconds to start. No two threads share one.
_idle: dict[tuple[str, str], list[Engine]] = {}
_idle_lock = threading.Lock()


@contextmanager
def borrowed_engine(name: str, settings: MatpowerSettings) -> Iterator[Engine]:
    key = (name, settings.model_dump_json())
    with _idle_lock:
        engine = _idle[key].pop() if _idle.get(key) else None
    engine = engine or open_engine(name, settings)
    try:
        yield engine
    finally:
        with _idle_lock:
            _idle.setdefault(key, []).append(engine)


def close_idle_engines() -> None:
    with _idle_lock:
        while _idle:
            for engine in _idle.popitem()[1]:
                engine.close()


def trial_stream(seed: int, unit: WorkUnit, trial: int) -> np.random.Generator:
    identity = ascii((seed, unit.algorithm, unit.objectives, unit.scenario, trial))
    entropy = int.from_bytes(hashlib.sha256(identity.encode()).digest())
    return np.random.Generator(np.random.SFC64(entropy))


def run_unit(
    experiment: Plan, unit: WorkUnit, on_progress: Callable[[float], None] = lambda _: None
) -> Outcome:
    """`on_progress` is told the share of the unit that is done."""
    outcome = Outcome(unit)
    _keep_freed_memory()
    with (
        _notices_into(outcome.notices),
        threadpool_limits(1),
        borrowed_engine(experiment.engine, experiment.settings) as engine,
    ):
        try:
            for trials, search in _searches(experiment, unit, engine, on_progress):
                outcome.trials += _results(experiment, unit, trials, search, engine)
        except PluginError as error:
            outcome.failure = str(error)
        outcome.versions = {"matbridge": __version__, "python": platform.python_version()}
        outcome.versions |= {"numpy": np.__version__, **engine.versions()}
        if (
            experiment.spec.verify
            and engine.name != "matpower"
            and find_octave(experiment.settings)
        ):
            _verify(experiment, outcome)
    return outcome


def _keep_freed_memory() -> None:
    """glibc keeps freed blocks up to the largest it has seen, and hands the rest back.

    Faulting a population's arrays in again every generation would cost a quarter of BBO's time.
    """
    np.empty(30 * 2**20, dtype=np.uint8)


def _searches(
    experiment: Plan, unit: WorkUnit, engine: Engine, on_progress: Callable[[float], None]
) -> Iterator[tuple[Sequence[int], Search]]:
    spec, algorithm = experiment.spec, experiment.algorithms[unit.algorithm]
    formulation = Formulation(experiment.definition, unit.objectives, unit.scenario)
    constraints = "feasibility" if algorithm.feasibility_first else spec.constraints
    evaluator = Judge(formulation, engine, constraints, spec.tolerance)
    budget = spec.budget if algorithm.lockstep else Budget(spec.population, None, spec.budget.total)
    groups = [unit.trials] if algorithm.lockstep else [(trial,) for trial in unit.trials]
    for done, trials in enumerate(groups):

        def report(share: float, done: int = done) -> None:
            on_progress((done + share) / len(groups))

        streams = [trial_stream(spec.seed, unit, trial) for trial in trials]
        search = Search(evaluator, budget, streams, report)
        algorithm.run(search)
        for front in search.fronts:  # a population holds discrete controls before their rounding
            points = front[:, len(unit.objectives) :]
            points[:] = formulation.controls.snapped(points)
        if search.overspent:
            notice(
                f"'{unit.algorithm}' overspent its budget of {budget.total:,} evaluations and was "
                "stopped there. Its best result up to then counts. Watch problem.remaining."
            )
        yield trials, search


def _results(
    experiment: Plan, unit: WorkUnit, trials: Sequence[int], search: Search, engine: Engine
) -> Iterator[Trial]:
    for objective, record in zip(unit.objectives, search.records, strict=True):
        formulation = Formulation(experiment.definition, [objective], unit.scenario)
        judged = audit(Judge(formulation, engine), record.point)
        for k, history in enumerate(record.histories()):
            yield Trial(
                *(unit.algorithm, objective, unit.scenario, trials[k]),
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


def _verify(experiment: Plan, outcome: Outcome) -> None:
    with borrowed_engine("matpower", experiment.settings) as engine:
        for objective in {trial.objective for trial in outcome.trials}:
            rows = [k for k, trial in enumerate(outcome.trials) if trial.objective == objective]
            formulation = Formulation(experiment.definition, [objective], outcome.unit.scenario)
            points = np.array([outcome.trials[k].controls for k in rows])
            judged = audit(Judge(formulation, engine), points)
            for k, cost, worst in zip(
                rows, judged["cost"], judged["worst_violation_pu"], strict=True
            ):
                checked = outcome.trials[k]._replace(
                    matpower_cost=cost, matpower_violation_pu=worst
                )
                outcome.trials[k] = checked
        outcome.versions |= engine.versions()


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
