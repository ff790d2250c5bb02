"""The helper process in which oct2py runs. Started as a script by `process.py`.

Importing oct2py starts an Octave, changes the environment, prints, and swallows Ctrl-C in a way
that can return a stale answer. In a process of its own none of that reaches the user's program.
When the pipe from that program closes, for whatever reason, this one removes all it started.
"""

import contextlib
import os
import pickle
import queue
import shutil
import threading
from pathlib import Path
from typing import Any, BinaryIO

import psutil


def _read_requests(pipe: BinaryIO, requests: "queue.Queue[Any]", folder: Path) -> None:
    with contextlib.suppress(Exception):
        while True:
            requests.put(pickle.load(pipe))
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os.chdir(folder.parent)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _plain(value: Any) -> Any:
    """Without oct2py's classes: unpickling one would import oct2py on the other side."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return value


def serve() -> None:
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)
    requests: queue.Queue[Any] = queue.Queue()
    # Not a daemon: it must outlive a failure below, to clean up.
    threading.Thread(target=_read_requests, args=(incoming, requests, Path.cwd())).start()
    try:
        # The session that the import starts is the only one; the environment configures it.
        from oct2py import octave

        # Octave works out the path itself: as an argument it would lose its accents.
        octave.eval("addpath(make_absolute_filename('functions'));", verbose=False)
        with contextlib.suppress(AttributeError):
            # feval sends these before every call, which takes as long as ten stacked power flows.
            type(octave._engine).plot_settings = None
        while True:
            reply = octave.feval("matbridge_call", *requests.get(), verbose=False)
            pickle.dump(_plain(reply), outgoing)
            outgoing.flush()
    finally:
        with contextlib.suppress(OSError):
            outgoing.close()


if __name__ == "__main__":
    serve()
