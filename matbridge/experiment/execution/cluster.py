"""Running units on a dask.distributed cluster. Each task carries all that it needs."""

import contextlib
import importlib.util
import itertools
import time
from collections.abc import Iterator
from concurrent.futures import CancelledError
from typing import Any

from matbridge.errors import InputError, MatbridgeError, notice
from matbridge.experiment.execution.process_pool import Outcomes
from matbridge.experiment.execution.run_unit import close_idle_engines, run_unit
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.planning.work_units import WorkUnit

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.1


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


def run_on_cluster(experiment: Plan, units: Iterator[WorkUnit], client: Any) -> Outcomes:
    """The scheduler repeats the work of a worker that dies."""
    from distributed import KilledWorker, as_completed

    if not client.nthreads():
        notice("The Dask scheduler has no workers yet. The run starts when one joins.")
    pending: set[Any] = set()
    arrivals = as_completed(loop=client.loop)
    try:
        while True:
            # Only a few at a time, so that results do not pile up in the cluster's memory.
            room = max(0, 2 * cluster_threads(client) - len(pending))
            for unit in itertools.islice(units, room):
                future = client.submit(_task, _Sealed(experiment, unit), pure=False)
                pending.add(future)
                arrivals.add(future)
            if not pending:
                return
            # Polled, so that a worker that joins meanwhile gets work.
            if not arrivals.has_ready():
                time.sleep(_POLL_SECONDS)
            for future in arrivals.next_batch(block=False):
                pending.remove(future)
                yield future.result()
    except (KilledWorker, OSError, CancelledError, ImportError) as error:
        raise MatbridgeError(
            f"The Dask cluster failed: {error!r}. Check that its workers have this matbridge. "
            "Finished work is kept: the same command carries on."
        ) from None
    finally:
        with contextlib.suppress(Exception):
            client.cancel(list(pending))
            client.run(close_idle_engines)


class _Sealed:
    """Dask looks inside tuples and dataclasses for other tasks; this it passes on as it is."""

    def __init__(self, experiment: Plan, unit: WorkUnit) -> None:
        self.arguments = (experiment, unit)


def _task(sealed: _Sealed) -> Any:
    return run_unit(*sealed.arguments)
