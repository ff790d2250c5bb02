"""A local worker process. It ends as soon as the pipe from its parent closes."""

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
    os._exit(0)  # the Octave hosts see their own pipes close, and clean up


def serve() -> None:
    incoming = os.fdopen(os.dup(0), "rb")
    outgoing = os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    requests: queue.Queue[bytes] = queue.Queue()
    threading.Thread(target=_read_requests, args=(incoming, requests), daemon=True).start()
    from matbridge.experiment.execution.tasks import perform

    last_report = 0.0

    def send(message: Any) -> None:
        try:
            pickle.dump(message, outgoing)
            outgoing.flush()
        except OSError:
            os._exit(0)

    def report(share: float) -> None:
        nonlocal last_report
        if time.monotonic() - last_report > _PROGRESS_SECONDS:
            last_report = time.monotonic()
            send(float(share))

    plan = pickle.loads(requests.get())
    while True:
        try:
            send(perform(plan, pickle.loads(requests.get()), report))
        except (MatbridgeError, OSError, MemoryError) as error:
            send(error)
        except Exception:
            send(RuntimeError(f"A worker failed:\n{traceback.format_exc()}"))


if __name__ == "__main__":
    serve()
