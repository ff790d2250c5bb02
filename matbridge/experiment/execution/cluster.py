"""Running tasks on a dask.distributed cluster. Each carries all that it needs."""

import contextlib
import importlib.util
import itertools
import logging
import pickle
import threading
import time
import uuid
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any, cast

from matbridge.activity import step
from matbridge.bridge.pool import close_idle
from matbridge.errors import InputError, MatbridgeError, notice
from matbridge.experiment.execution.executor import OnProgress, Outcomes
from matbridge.experiment.execution.tasks import Task, perform
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.storage.outcome import Outcome

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.02
_POLL_WITHOUT_WORKERS_SECONDS = 0.5
# Smaller units share fewer calls of the engine, so the work is not split without limit.
_ROOM_TO_GROW = 4
_THREADS_TO_COME = 64
_CARRIES_ON = "Finished work is kept: the same command carries on."

# On a worker, these are the runs that have ended.
_stopped_runs: set[str] = set()


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    if importlib.util.find_spec("distributed") is None:
        raise InputError(
            '--scheduler needs dask.distributed. Install the extra "cluster" '
            '(pip install ".[cluster]" in a clone, or pip install distributed).'
        )
    from distributed import Client

    try:
        with step(f"connecting to the Dask scheduler at {address}"):
            client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. "
            "Start one with 'dask scheduler', and give the address that it prints."
        ) from None
    try:
        yield client
    finally:
        _close_quietly(client)


def _close_quietly(client: Any) -> None:
    """Close a client. One that is trying to reconnect would log a traceback."""

    def drop(_record: logging.LogRecord) -> bool:
        return False

    logger = logging.getLogger("distributed.client")
    logger.addFilter(drop)
    try:
        client.close()
    finally:
        logger.removeFilter(drop)


def cluster_threads(client: Any) -> int:
    """Count the threads of the workers that have joined."""
    with _scheduler_errors(client):
        return sum(client.nthreads().values())


def expected_threads(client: Any, announced: int | None) -> int:
    """Return how many threads to split the work for. A scheduler cannot tell who will join."""
    present = cluster_threads(client)
    if announced:
        return max(announced, present)
    return _ROOM_TO_GROW * present or _THREADS_TO_COME


class DaskCluster:
    """The scheduler repeats the work of a worker that dies."""

    def __init__(self, plan: Plan, client: Any) -> None:
        self._plan = plan
        self._client = client
        self._run_id = uuid.uuid4().hex
        self._pending: dict[Any, Task] = {}
        self.workers = cluster_threads(client)
        if not self.workers:
            notice("The Dask scheduler has no workers yet. The run starts when one joins.")

    def outcomes(self, tasks: Iterator[Task], on_progress: OnProgress) -> Outcomes:
        while True:
            threads = cluster_threads(self._client)
            self.workers = max(self.workers, threads)
            # Only a few at a time, so that results do not pile up in the cluster's memory.
            room = 2 * max(1, threads) - len(self._pending)
            for task in itertools.islice(tasks, max(0, room)):
                self._submit(task)
            if not self._pending:
                return
            arrived = [future for future in self._pending if future.done()]
            # Those that succeeded come first, so that a failure beside them loses nothing.
            for future in sorted(arrived, key=lambda future: future.status != "finished"):
                task = self._pending.pop(future)
                yield task, self._result(future, task)
            if not arrived:  # it polls, so that a worker that joins meanwhile gets work
                with contextlib.nullcontext() if threads else step("waiting for a Dask worker"):
                    time.sleep(_POLL_SECONDS if threads else _POLL_WITHOUT_WORKERS_SECONDS)

    def _submit(self, task: Task) -> None:
        sealed = pickle.dumps(_PerformedOnLoading(self._run_id, self._plan, task))
        with _scheduler_errors(self._client):
            self._pending[self._client.submit(pickle.loads, sealed, pure=False)] = task

    def _result(self, future: Any, task: Task) -> Outcome:
        with _scheduler_errors(self._client):
            if future.status != "error":
                return cast(Outcome, future.result())
            error = future.exception()
        raise _task_error(error, task)

    def close(self) -> None:
        """Stop the tasks that still run. Dask itself cancels only those that have not begun."""
        stopped = False
        with contextlib.suppress(Exception):
            if self._client.status == "running":
                self._client.cancel(list(self._pending))
                self._client.run(_stop_run, self._run_id, callback_timeout=_CONNECT_SECONDS)
                stopped = True
        if self._pending and stopped and self.workers:
            notice("Tasks that still run on the Dask cluster stop after their current generation.")
        elif self._pending and self.workers:
            notice("Tasks may still run on the Dask workers. To stop them, restart the workers.")


@contextlib.contextmanager
def _scheduler_errors(client: Any) -> Iterator[None]:
    """Explain a failed exchange with the scheduler. A closed client raises many kinds of error."""
    try:
        yield
    except Exception as error:
        if client.status == "running" and not isinstance(error, OSError | CancelledError):
            raise
        raise MatbridgeError(
            "The Dask scheduler was closed, or the connection to it was lost. "
            f"Start it again, and check its log. {_CARRIES_ON}"
        ) from None


def _task_error(error: BaseException, task: Task) -> BaseException:
    """Explain why a task failed, where the cause lies with the cluster."""
    # Dask's errors are known by name, because older releases lack some of them.
    kind = type(error).__name__
    if kind == "KilledWorker":
        cause = (
            f"Every Dask worker that tried died while {task}. Their logs say why: often they ran "
            "out of memory or reached their job's time limit, or your own code crashed."
        )
    elif kind in ("NoWorkerError", "NoValidWorkerError"):
        cause = (
            "No Dask worker was there before the scheduler's no-workers-timeout ended. "
            "Start the workers, or raise that time-out."
        )
    elif isinstance(error, ImportError | AttributeError):
        cause = (
            f"A Dask worker could not load its task ({error!r}). "
            "Check that the workers have this matbridge."
        )
    elif isinstance(error, OSError | MemoryError):
        cause = (
            f"A Dask worker failed while {task} ({error!r}). "
            "Check the memory of its machine, and the free space in its temporary folder."
        )
    else:
        return error
    return MatbridgeError(f"{cause} {_CARRIES_ON}")


class _Stopped(BaseException):
    """Ends a task whose run has ended. It is no Exception, which a plug-in might catch."""


def _stop_run(run_id: str) -> None:
    """Tell this worker's tasks of that run to stop, and close the engines that none uses."""
    _stopped_runs.add(run_id)
    close_idle()


def _perform_until_stopped(run_id: str, plan: Plan, task: Task) -> Outcome:
    thread = threading.get_ident()

    def check(_share: float) -> None:
        # A plug-in's own pool of threads would wait for ever on an error that is no Exception.
        if run_id in _stopped_runs and threading.get_ident() == thread:
            raise _Stopped

    try:
        check(0)
        return perform(plan, task, check)
    except _Stopped:
        return Outcome()
    finally:
        if run_id in _stopped_runs:
            close_idle()


class _PerformedOnLoading:
    """The scheduler unpickles what is submitted. As bytes, a task needs no matbridge there."""

    def __init__(self, run_id: str, plan: Plan, task: Task) -> None:
        self.arguments = (run_id, plan, task)

    def __reduce__(self) -> tuple[Any, ...]:
        return _perform_until_stopped, self.arguments
