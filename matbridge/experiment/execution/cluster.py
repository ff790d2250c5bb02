"""Running tasks on a dask.distributed cluster. Each carries all that it needs."""

import contextlib
import importlib.util
import itertools
import pickle
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from matbridge.errors import InputError, MatbridgeError, notice
from matbridge.experiment.execution.executor import OnProgress, Outcomes
from matbridge.experiment.execution.idle_engines import close_idle_engines
from matbridge.experiment.execution.tasks import Task, perform
from matbridge.experiment.planning.plan import Plan

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.02


def connect(address: str) -> Any:
    if importlib.util.find_spec("distributed") is None:
        raise InputError(
            '--scheduler needs dask.distributed. Install the extra "cluster" '
            '(pip install ".[cluster]" in a clone, or pip install distributed).'
        )
    from distributed import Client

    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}: {error}. "
            "Start one with 'dask scheduler', and give the address that it prints."
        ) from None


def cluster_threads(client: Any) -> int:
    return max(1, sum(client.nthreads().values()))


class DaskCluster:
    """The scheduler repeats the work of a worker that dies."""

    def __init__(self, plan: Plan, client: Any) -> None:
        self._plan, self._client = plan, client
        self._pending: dict[Any, Task] = {}
        if not client.nthreads():
            notice("The Dask scheduler has no workers yet. The run starts when one joins.")

    def outcomes(self, tasks: Iterator[Task], on_progress: OnProgress) -> Outcomes:
        from distributed import KilledWorker, as_completed

        client, pending = self._client, self._pending
        arrivals = as_completed(loop=client.loop)
        try:
            while True:
                # Only a few at a time, so that results do not pile up in the cluster's memory.
                for task in itertools.islice(
                    tasks, max(0, 2 * cluster_threads(client) - len(pending))
                ):
                    sealed = pickle.dumps(_PerformedOnLoading(self._plan, task))
                    future = client.submit(pickle.loads, sealed, pure=False)
                    pending[future] = task
                    arrivals.add(future)
                if not pending:
                    return
                # Polled, so that a worker that joins meanwhile gets work.
                if not arrivals.has_ready():
                    time.sleep(_POLL_SECONDS)
                for future in arrivals.next_batch(block=False):
                    yield pending.pop(future), future.result()
        except (KilledWorker, OSError, CancelledError, ImportError, AttributeError) as error:
            raise MatbridgeError(
                f"The Dask cluster failed: {error!r}. Check that its workers have this matbridge. "
                "Finished work is kept: the same command carries on."
            ) from None

    def close(self) -> None:
        with contextlib.suppress(Exception):
            self._client.cancel(list(self._pending))
            self._client.run(close_idle_engines)


class _PerformedOnLoading:
    """The scheduler unpickles what is submitted. As bytes, a task needs no matbridge there."""

    def __init__(self, plan: Plan, task: Task) -> None:
        self.arguments = (plan, task)

    def __reduce__(self) -> tuple[Any, ...]:
        return perform, self.arguments
