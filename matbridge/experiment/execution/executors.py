"""Executors, which run tasks: in this process, or in worker processes on this machine.

Python's standard process pools are not used. They need a `__main__` guard in the user's script,
leave their workers running when the parent is killed, and cannot report progress within a task.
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
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Protocol

import psutil

from matbridge.bridge.process import wait_until_gone
from matbridge.errors import MatbridgeError, notice
from matbridge.experiment.execution.tasks import Task, run_task
from matbridge.experiment.planning.plan import Plan
from matbridge.experiment.storage.task_result import RESUME_HINT, TaskResult

# A callback that receives a task and the fraction of it that is done, from 0 to 1.
OnProgress = Callable[[Task, float], None]
TaskResults = Iterator[tuple[Task, TaskResult]]

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_MAX_ATTEMPTS = 2
# Waits are this short because, on Windows, Ctrl-C takes effect only when a wait ends.
_WAKE_SECONDS = 0.2


class Executor(Protocol):
    """An object that runs the tasks of one plan."""

    workers: int
    """The largest number of tasks that it has been able to run at once."""

    def run_tasks(self, tasks: Iterator[Task], on_progress: OnProgress) -> TaskResults:
        """Run the tasks, and yield each with its result, in any order.

        Args:
            tasks: The tasks. Take them only as workers become free, because the caller drops the
                remaining tasks of an algorithm that has failed.
            on_progress: The callback for a running task. An executor need not call it.
        """

    def close(self) -> None:
        """Stop the tasks that still run, and the processes that the executor started."""


class SerialExecutor:
    """An executor that runs one task after another in this process."""

    workers = 1

    def __init__(self, plan: Plan) -> None:
        self._plan = plan

    def run_tasks(self, tasks: Iterator[Task], on_progress: OnProgress) -> TaskResults:
        for task in tasks:
            yield task, run_task(self._plan, task, partial(on_progress, task))

    def close(self) -> None:
        """Do nothing. The engines of this process are closed at the end of the run."""


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Worker:
    """The parent's connection to one process that runs worker.py."""

    def __init__(self, messages: "queue.Queue[tuple[_Worker, Any]]") -> None:
        self.task: Task | None = None
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "matbridge.experiment.execution.worker"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | _ONE_THREAD | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
            # Only the parent must receive Ctrl-C. The second setting ensures this on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        threading.Thread(target=self._listen, args=(messages,), daemon=True).start()

    def _listen(self, messages: "queue.Queue[tuple[_Worker, Any]]") -> None:
        """Put each message of the process into the queue, and then None when it has ended."""
        assert self.process.stdout is not None
        with contextlib.suppress(Exception), self.process.stdout:
            while True:
                messages.put((self, pickle.load(self.process.stdout)))
        messages.put((self, None))

    def send(self, request: Plan | Task) -> None:
        """Send a request. It is pickled twice, so the worker's reading thread imports nothing."""
        assert self.process.stdin is not None
        with contextlib.suppress(OSError):  # `_listen` reports a dead process.
            pickle.dump(pickle.dumps(request), self.process.stdin)
            self.process.stdin.flush()

    def stop(self) -> list[psutil.Process]:
        """Kill the process, and return its descendants, which will end by themselves."""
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
    """An executor with up to `count` worker processes. It repeats a dead worker's task once."""

    def __init__(self, plan: Plan, count: int) -> None:
        self.workers = count
        self._plan = plan
        self._messages: queue.Queue[tuple[_Worker, Any]] = queue.Queue()
        self._workers: list[_Worker] = []
        self._deaths = Counter[Task]()

    def run_tasks(self, tasks: Iterator[Task], on_progress: OnProgress) -> TaskResults:
        for task in itertools.islice(tasks, self.workers):
            self._assign(task)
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
            elif isinstance(message, TaskResult):
                task = worker.task
                worker.task = None
                yield task, message
                if next_task := next(tasks, None):
                    self._assign(next_task)
            else:
                raise message

    def _assign(self, task: Task) -> None:
        worker = next((worker for worker in self._workers if not worker.task), None)
        if worker is None:
            worker = _Worker(self._messages)
            self._workers.append(worker)
            worker.send(self._plan)
        worker.task = task
        worker.send(task)

    def _replace(self, dead: _Worker) -> None:
        """Remove a dead worker, and give its task to another unless the task has failed twice."""
        self._workers.remove(dead)
        wait_until_gone(dead.stop())
        if dead.task is None:
            return
        self._deaths[dead.task] += 1
        if self._deaths[dead.task] >= _MAX_ATTEMPTS:
            raise MatbridgeError(
                f"A worker died while {dead.task}, and so did the next. If memory is short, use "
                f"fewer --workers. {RESUME_HINT}"
            )
        notice(f"A worker died while {dead.task}. Another repeats that work.")
        self._assign(dead.task)

    def close(self) -> None:
        wait_until_gone([process for worker in self._workers for process in worker.stop()])
