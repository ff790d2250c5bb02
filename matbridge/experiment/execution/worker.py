"""A worker process of `ProcessPool`. It ends as soon as the pipe from its parent closes.

It reads a pickled plan and then pickled tasks from standard input. For each task, it writes the
progress as floats to standard output, and then the result or an exception.
"""

import contextlib
import os
import pickle
import queue
import threading
import time
import traceback
from typing import Any, BinaryIO

from matbridge.errors import MatbridgeError

_PROGRESS_SECONDS = 0.2


def _read_requests(pipe: BinaryIO, requests: "queue.Queue[bytes]") -> None:
    with contextlib.suppress(Exception):
        while True:
            requests.put(pickle.load(pipe))
    os._exit(0)  # The processes that host Octave see their own pipes close, and clean up.


def serve() -> None:
    # The pipes move to new descriptors, so that a plug-in's input and output cannot disturb them.
    incoming = os.fdopen(os.dup(0), "rb")
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_read_requests, args=(incoming, requests), daemon=True).start()
    # This import is slow, so it comes after the thread that notices a dead parent.
    from matbridge.experiment.execution.tasks import run_task

    last_report = 0.0

    def send(message: Any) -> None:
        try:
            pickle.dump(message, outgoing)
            outgoing.flush()
        except OSError:
            os._exit(0)

    def report(fraction: float) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > _PROGRESS_SECONDS:
            last_report = time.monotonic()
            send(float(fraction))

    plan = pickle.loads(requests.get())
    while True:
        try:
            send(run_task(plan, pickle.loads(requests.get()), report))
        except (MatbridgeError, OSError, MemoryError) as error:
            send(error)
        except Exception:
            send(RuntimeError(f"A worker failed:\n{traceback.format_exc()}"))


if __name__ == "__main__":
    serve()
