"""Running units on this machine.

The standard pools do not fit: they need a guard in the user's script, leave their workers behind
when the parent is killed, and cannot report from inside a task.
"""

import contextlib
import itertools
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterator
from functools import partial
from typing import Any

import psutil

from matbridge.bridge.process import wait_until_gone
from matbridge.errors import MatbridgeError, notice
from matbridge.experiment.execution.run_unit import run_unit
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.planning.work_units import WorkUnit
from matbridge.experiment.storage.outcome import Outcome

OnProgress = Callable[[WorkUnit, float], None]
Outcomes = Generator[Outcome, None, None]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ATTEMPTS = 2


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_here(experiment: Plan, units: Iterator[WorkUnit], on_progress: OnProgress) -> Outcomes:
    for unit in units:
        yield run_unit(experiment, unit, partial(on_progress, unit))


class _Worker:
    def __init__(self, messages: "queue.Queue[tuple[_Worker, Any]]") -> None:
        self.unit: WorkUnit | None = None
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "matbridge.experiment.execution.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            start_new_session=True,  # Ctrl-C is for the parent to act on
        )
        threading.Thread(target=self._listen, args=(messages,), daemon=True).start()

    def _listen(self, messages: "queue.Queue[tuple[_Worker, Any]]") -> None:
        assert self.process.stdout is not None
        with contextlib.suppress(Exception), self.process.stdout:
            while True:
                messages.put((self, pickle.load(self.process.stdout)))
        messages.put((self, None))

    def send(self, request: Plan | WorkUnit) -> None:
        """Twice pickled, so that the worker's reading thread imports nothing."""
        assert self.process.stdin is not None
        self.unit = request if isinstance(request, WorkUnit) else None
        with contextlib.suppress(OSError):  # its death is reported by `_listen`
            pickle.dump(pickle.dumps(request), self.process.stdin)
            self.process.stdin.flush()

    def stop(self) -> list[psutil.Process]:
        """Gives its descendants, which end on their own."""
        descendants = []
        if self.process.poll() is None:
            with contextlib.suppress(psutil.Error):
                descendants = psutil.Process(self.process.pid).children(recursive=True)
        self.process.kill()
        self.process.wait()
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):
            self.process.stdin.close()
        return descendants


def run_in_processes(
    experiment: Plan, units: Iterator[WorkUnit], on_progress: OnProgress, count: int
) -> Outcomes:
    messages: queue.Queue[tuple[_Worker, Any]] = queue.Queue()
    workers: list[_Worker] = []
    deaths = Counter[WorkUnit]()

    def start(unit: WorkUnit) -> None:
        workers.append(_Worker(messages))
        workers[-1].send(experiment)
        workers[-1].send(unit)

    try:
        for unit in itertools.islice(units, count):
            start(unit)
        while any(worker.unit for worker in workers):
            worker, message = messages.get()
            if worker.unit is None:
                continue
            if isinstance(message, float):
                on_progress(worker.unit, message)
            elif isinstance(message, Outcome):
                worker.unit = None
                yield message
                if following := next(units, None):
                    worker.send(following)
            elif message is None:
                unit, worker.unit = worker.unit, None
                deaths[unit] += 1
                _report_death(unit, deaths[unit])
                start(unit)
            else:
                raise message
    finally:
        wait_until_gone([process for worker in workers for process in worker.stop()])


def _report_death(unit: WorkUnit, deaths: int) -> None:
    what = f"A worker died while running {unit.algorithm} in scenario {unit.scenario}"
    if deaths >= _ATTEMPTS:
        raise MatbridgeError(
            f"{what}, and so did the next. If memory is short, use fewer --workers. "
            "Finished work is kept: the same command carries on."
        )
    notice(f"{what}. Another repeats that work.")
