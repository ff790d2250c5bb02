"""Rows of numbers between Python and Octave, in turns. The other end is `matbridge_exchange.m`.

A call through oct2py takes longer than a power flow; a turn here takes a hundredth of that.
On the way, a row is its length followed by its numbers, all as doubles.
"""

import contextlib
import os
import select
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from matbridge.arrays import Floats

Watch = Callable[[], None]
"""Called now and then during a wait. It raises to end the wait."""

_WATCH_MILLISECONDS = 50


def _packed(row: ArrayLike) -> bytes:
    numbers = np.asarray(row, dtype=float)
    return np.float64(numbers.size).tobytes() + numbers.tobytes()


class PipeChannel:
    """Two named pipes."""

    def __init__(self, folder: Path) -> None:
        paths = [folder / "to_octave.pipe", folder / "to_python.pipe"]
        # Octave uses the pipes if they exist, so a failure here must leave none behind.
        with contextlib.ExitStack() as undo:
            ends = []
            for path in paths:
                os.mkfifo(path, 0o600)
                undo.callback(path.unlink)
                # Open for both directions, so that neither side waits for the other to open it.
                ends.append(os.open(path, os.O_RDWR | os.O_NONBLOCK))
                undo.callback(os.close, ends[-1])
            self._out, self._in = ends
            self._readable = select.poll()
            self._readable.register(self._in, select.POLLIN)
            self._writable = select.poll()
            self._writable.register(self._out, select.POLLOUT)
            undo.pop_all()

    def send(self, row: ArrayLike, watch: Watch) -> None:
        data = _packed(row)
        while data:
            try:
                data = data[os.write(self._out, data) :]
            except BlockingIOError:
                while not self._writable.poll(_WATCH_MILLISECONDS):
                    watch()

    def receive(self, watch: Watch) -> Floats:
        data = bytearray()
        while len(data) < 8 or len(data) < 8 * (1 + memoryview(data[:8]).cast("d")[0]):
            while not self._readable.poll(_WATCH_MILLISECONDS):
                watch()
            data += os.read(self._in, 65_536)
        return np.frombuffer(data, offset=8)

    def close(self) -> None:
        os.close(self._out)
        os.close(self._in)


def _attempts(watch: Watch) -> Iterator[None]:
    """Yield again and again with growing pauses, until `watch` raises."""
    start = time.monotonic()
    while True:
        yield
        waited = time.monotonic() - start
        time.sleep(min(waited / 10, _WATCH_MILLISECONDS / 1000))
        if waited > _WATCH_MILLISECONDS / 1000:
            watch()


class FileChannel:
    """A numbered file per row, for systems without named pipes, such as Windows.

    A virus scanner may hold a new file for a moment, so a refused access is tried again.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._turn = 0

    def send(self, row: ArrayLike, watch: Watch) -> None:
        partial = self._folder / "to_octave.partial"
        for _ in _attempts(watch):
            with contextlib.suppress(PermissionError):
                partial.write_bytes(_packed(row))
                partial.replace(self._folder / f"to_octave.{self._turn}")
                return

    def receive(self, watch: Watch) -> Floats:
        self._turn += 1
        path = self._folder / f"to_python.{self._turn}"
        for _ in _attempts(watch):
            with contextlib.suppress(FileNotFoundError, PermissionError):
                row = np.frombuffer(bytearray(path.read_bytes()), offset=8)
                path.unlink()
                break
        return row

    def close(self) -> None:
        """It holds nothing open."""


Channel = PipeChannel | FileChannel


def open_channel(folder: Path) -> Channel:
    try:
        return PipeChannel(folder)
    except (AttributeError, OSError):  # the system, or this file system, has no named pipes
        return FileChannel(folder)
