"""Running tasks in processes on this machine.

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
from collections.abc import Iterator
from typing import Any

import psutil

from matbridge.bridge.process import wait_until_gone
from matbridge.errors import MatbridgeError, notice
from matbridge.experiment.execution.executor import OnProgress, Outcomes
from matbridge.experiment.execution.tasks import Task
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.storage.outcome import Outcome

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ATTEMPTS = 2
# On Windows, Ctrl-C takes effect only when a wait ends.
_WAKE_SECONDS = 0.2


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    def __init__(self, messages: "queue.Queue[tuple[_Worker, Any]]") -> None:
        self.task: Task | None = None
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "matbridge.experiment.execution.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # Ctrl-C is for the parent to act on. The second setting does this on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        threading.Thread(target=self._listen, args=(messages,), daemon=True).start()

    def _listen(self, messages: "queue.Queue[tuple[_Worker, Any]]") -> None:
        assert self.process.stdout is not None
        with contextlib.suppress(Exception), self.process.stdout:
            while True:
                messages.put((self, pickle.load(self.process.stdout)))
        messages.put((self, None))

    def send(self, request: Plan | Task) -> None:
        """Twice pickled, so that the worker's reading thread imports nothing."""
        assert self.process.stdin is not None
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


class ProcessPool:
    def __init__(self, plan: Plan, count: int) -> None:
        self.workers = count
        self._plan = plan
        self._messages: queue.Queue[tuple[_Worker, Any]] = queue.Queue()
        self._workers: list[_Worker] = []
        self._deaths = Counter[Task]()

    def outcomes(self, tasks: Iterator[Task], on_progress: OnProgress) -> Outcomes:
        for task in itertools.islice(tasks, self.workers):
            self._hand_out(task)
        while any(worker.task for worker in self._workers):
            try:
                worker, message = self._messages.get(timeout=_WAKE_SECONDS)
            except queue.Empty:
                continue
            if message is None:
                self._replace(worker)
            elif worker.task is None:
                continue
            elif isinstance(message, float):
                on_progress(worker.task, message)
            elif isinstance(message, Outcome):
                task = worker.task
                worker.task = None
                yield task, message
                if following := next(tasks, None):
                    self._hand_out(following)
            else:
                raise message

    def _hand_out(self, task: Task) -> None:
        worker = next((worker for worker in self._workers if not worker.task), None)
        if worker is None:
            worker = _Worker(self._messages)
            self._workers.append(worker)
            worker.send(self._plan)
        worker.task = task
        worker.send(task)

    def _replace(self, dead: _Worker) -> None:
        self._workers.remove(dead)
        wait_until_gone(dead.stop())
        if dead.task is None:
            return
        self._deaths[dead.task] += 1
        if self._deaths[dead.task] >= _ATTEMPTS:
            raise MatbridgeError(
                f"A worker died while {dead.task}, and so did the next. If memory is short, use "
                "fewer --workers. Finished work is kept: the same command carries on."
            )
        notice(f"A worker died while {dead.task}. Another repeats that work.")
        self._hand_out(dead.task)

    def close(self) -> None:
        wait_until_gone([process for worker in self._workers for process in worker.stop()])
