"""The execution of tasks on a dask.distributed cluster.

Each task is sent with the whole plan, so the workers need none of the user's files.
"""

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
from matbridge.experiment.execution.executors import OnProgress, TaskResults
from matbridge.experiment.execution.tasks import Task, run_task
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.storage.task_result import RESUME_HINT, TaskResult

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.02
_POLL_WITHOUT_WORKERS_SECONDS = 0.5
# The work is split for this many times the present threads, because more workers may join. It is
# not split further, because smaller units put fewer candidates into each call of the engine.
_GROWTH_FACTOR = 4
# The work is split for this many threads if no worker has joined yet.
_DEFAULT_THREADS = 64

# On a worker, this holds the ids of the runs that have ended.
_stopped_runs: set[str] = set()


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """Yield a Dask client of the scheduler at this address, and close the client afterwards."""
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
    """Close a client without the traceback that it logs if it is trying to reconnect."""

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
    """Return the number of threads to split the work for.

    A scheduler cannot tell how many workers will join, so the user may announce their number.
    """
    present = cluster_threads(client)
    if announced:
        return max(announced, present)
    return _GROWTH_FACTOR * present if present else _DEFAULT_THREADS


class DaskExecutor:
    """An executor that uses a Dask cluster. The scheduler repeats the task of a dead worker."""

    def __init__(self, plan: Plan, client: Any) -> None:
        self._plan = plan
        self._client = client
        self._run_id = uuid.uuid4().hex
        self._pending: dict[Any, Task] = {}
        self.workers = cluster_threads(client)
        if not self.workers:
            notice("The Dask scheduler has no workers yet. The run starts when one joins.")

    def run_tasks(self, tasks: Iterator[Task], on_progress: OnProgress) -> TaskResults:
        while True:
            threads = cluster_threads(self._client)
            self.workers = max(self.workers, threads)
            # Only a few tasks are submitted at a time, so that results do not fill the memory.
            free_places = 2 * max(1, threads) - len(self._pending)
            for task in itertools.islice(tasks, max(0, free_places)):
                self._submit(task)
            if not self._pending:
                return
            completed = [future for future in self._pending if future.done()]
            # Successful tasks come first, so that they are stored before a failure ends the run.
            for future in sorted(completed, key=lambda future: future.status != "finished"):
                task = self._pending.pop(future)
                yield task, self._result(future, task)
            if not completed:  # Polling lets a worker that joins in the meantime get a task.
                with contextlib.nullcontext() if threads else step("waiting for a Dask worker"):
                    time.sleep(_POLL_SECONDS if threads else _POLL_WITHOUT_WORKERS_SECONDS)

    def _submit(self, task: Task) -> None:
        pickled = pickle.dumps(_RunWhenUnpickled(self._run_id, self._plan, task))
        with _scheduler_errors(self._client):
            self._pending[self._client.submit(pickle.loads, pickled, pure=False)] = task

    def _result(self, future: Any, task: Task) -> TaskResult:
        with _scheduler_errors(self._client):
            if future.status != "error":
                return cast(TaskResult, future.result())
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
            f"Start it again, and check its log. {RESUME_HINT}"
        ) from None


def _task_error(error: BaseException, task: Task) -> BaseException:
    """Return an error that explains a fault of the cluster, or else the task's own error."""
    # Dask's errors are recognised by name, because older releases of Dask lack some of them.
    error_name = type(error).__name__
    if error_name == "KilledWorker":
        cause = (
            f"Every Dask worker that tried died while {task}. Their logs say why: often they ran "
            "out of memory or reached their job's time limit, or your own code crashed."
        )
    elif error_name in ("NoWorkerError", "NoValidWorkerError"):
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
    return MatbridgeError(f"{cause} {RESUME_HINT}")


class _Stopped(BaseException):
    """The signal that ends a task of a stopped run.

    It is not an Exception, because a plug-in might catch that.
    """


def _stop_run(run_id: str) -> None:
    """Tell this worker's tasks of that run to stop, and close the idle engines."""
    _stopped_runs.add(run_id)
    close_idle()


def _run_until_stopped(run_id: str, plan: Plan, task: Task) -> TaskResult:
    thread = threading.get_ident()

    def raise_if_stopped(_fraction: float) -> None:
        # Only the task's thread raises. A plug-in's thread pool would wait for ever after an
        # error that is not an Exception.
        if run_id in _stopped_runs and threading.get_ident() == thread:
            raise _Stopped

    try:
        raise_if_stopped(0)
        return run_task(plan, task, raise_if_stopped)
    except _Stopped:
        return TaskResult()
    finally:
        if run_id in _stopped_runs:
            close_idle()


class _RunWhenUnpickled:
    """A task that runs when it is unpickled.

    The scheduler unpickles whatever is submitted, which would need matbridge on its machine. So
    this object is submitted as bytes, and only the worker calls `pickle.loads` on them.
    """

    def __init__(self, run_id: str, plan: Plan, task: Task) -> None:
        self.arguments = (run_id, plan, task)

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_until_stopped, self.arguments
