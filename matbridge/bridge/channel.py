"""The values that pass between Python and Octave, and the channel that carries them.

The arguments of a call go to Octave as a MAT-file. A dict becomes a struct, a tuple a cell array, a
vector a row, and every number a double.

The result comes back on the channel as one row of numbers. A struct becomes a dict, a cell array or
a struct array becomes a list, text stays text, and arrays of doubles keep their dimensions.

The channel exists because a call through oct2py takes longer than a power flow, and an exchange on
the channel takes a hundredth of that. Python and Octave send in turns. Each row is sent as its
length followed by its numbers, all as doubles. Octave's end is `matbridge_exchange.m`.
"""

import contextlib
import math
import os
import select
import struct
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from matbridge.arrays import Floats
from matbridge.files.mat_writer import mat_file

# These are the type codes of `matbridge_pack.m`. The remaining code, 1, means a real array.
_COMPLEX = 2
_TEXT = 3
_CELL = 4
_STRUCT = 5
_POLL_MILLISECONDS = 50
_AWAKE_SECONDS = 3e-4
_DOUBLE = struct.Struct("d")

Watchdog = Callable[[], None]
"""A check that is called at intervals during a wait. It raises an exception to end the wait."""


def as_bytes(text: str | Path) -> Any:
    """Return byte values for Octave's `char()`. Text in a MAT-file may lose its accents."""
    return np.frombuffer(os.fsencode(text), dtype=np.uint8).astype(float)


def as_text(codes: Any) -> str:
    """Return the text that these UTF-8 byte values spell."""
    return np.asarray(codes).astype(np.uint8).tobytes().decode(errors="replace")


def encode_request(values: Sequence[Any]) -> bytes:
    """Return a MAT-file with a variable for each value. The names sort in the values' order."""
    variables = {f"v{index:04}": _for_octave(value) for index, value in enumerate(values)}
    return mat_file(variables, compressed=False)


def _for_octave(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {key: _for_octave(item) for key, item in value.items()}
    if isinstance(value, tuple) or (isinstance(value, list) and not all(map(_is_number, value))):
        return [_for_octave(item) for item in value]
    array = np.asarray(np.nan if value is None else value)
    return array.reshape(0, 0) if array.shape == (0,) else array


def _is_number(item: Any) -> bool:
    return isinstance(item, int | float | complex | np.number) or (
        isinstance(item, list) and all(map(_is_number, item))
    )


def decode_reply(row: Floats) -> Any:
    """Return the value that `matbridge_pack.m` packed into this row."""
    position = 0

    def take(count: float) -> Floats:
        nonlocal position
        start = position
        position += int(count)
        return row[start:position]

    def read_value() -> Any:
        kind, dimensions = take(2)
        shape = [int(length) for length in take(dimensions)]
        count = math.prod(shape)
        if kind == _CELL:
            return [read_value() for _ in range(count)]
        if kind == _STRUCT:
            names = as_text(take(take(1)[0])).split()
            structs = [{name: read_value() for name in names} for _ in range(count)]
            return structs[0] if count == 1 else structs
        array = take(count).reshape(shape, order="F")
        if kind == _COMPLEX:
            return array + 1j * take(count).reshape(shape, order="F")
        return "\n".join(map(as_text, array)) if kind == _TEXT else array

    return read_value()


def _with_length(row: ArrayLike) -> bytes:
    if type(row) is tuple:
        return struct.pack(f"{len(row) + 1}d", len(row), *row)
    numbers = np.asarray(row, dtype=float)
    return _DOUBLE.pack(numbers.size) + numbers.tobytes()


class PipeChannel:
    """A channel that has one named pipe for each direction."""

    def __init__(self, folder: Path) -> None:
        paths = [folder / "to_octave.pipe", folder / "to_python.pipe"]
        # Octave uses the pipes if they exist, so a failure here must leave none behind.
        with contextlib.ExitStack() as undo:
            descriptors = []
            for path in paths:
                os.mkfifo(path, 0o600)
                undo.callback(path.unlink)
                # A pipe opened for both directions does not wait for Octave to open it too.
                descriptors.append(os.open(path, os.O_RDWR | os.O_NONBLOCK))
                undo.callback(os.close, descriptors[-1])
            self._out, self._in = descriptors
            self._readable = select.poll()
            self._readable.register(self._in, select.POLLIN)
            self._writable = select.poll()
            self._writable.register(self._out, select.POLLOUT)
            undo.pop_all()

    def send(self, row: ArrayLike, watchdog: Watchdog) -> None:
        data = _with_length(row)
        while data:
            try:
                data = data[os.write(self._out, data) :]
            except BlockingIOError:
                while not self._writable.poll(_POLL_MILLISECONDS):
                    watchdog()

    def receive(self, watchdog: Watchdog) -> Floats:
        # Waking a process takes longer than a power flow, so a quick reply is awaited awake.
        awake_until = time.perf_counter() + _AWAKE_SECONDS
        while not self._readable.poll(0):
            if time.perf_counter() > awake_until:
                self._wait_until_readable(watchdog)
            os.sched_yield()
        data = bytearray(os.read(self._in, 65_536))
        # The first double is the number of doubles that follow it.
        while len(data) < 8 or len(data) < 8 * (1 + _DOUBLE.unpack_from(data)[0]):
            self._wait_until_readable(watchdog)
            data += os.read(self._in, 65_536)
        return np.frombuffer(data, float, -1, 8)

    def _wait_until_readable(self, watchdog: Watchdog) -> None:
        while not self._readable.poll(_POLL_MILLISECONDS):
            watchdog()

    def close(self) -> None:
        os.close(self._out)
        os.close(self._in)


def _retries(watchdog: Watchdog) -> Iterator[None]:
    """Yield once for each attempt, with growing pauses, until the watchdog raises an exception."""
    start = time.monotonic()
    while True:
        yield
        waited = time.monotonic() - start
        time.sleep(min(waited / 10, _POLL_MILLISECONDS / 1000))
        if waited > _POLL_MILLISECONDS / 1000:
            watchdog()


class FileChannel:
    """A channel that writes a numbered file for each row, where there are no named pipes.

    Windows is such a system. A virus scanner may lock a new file for a moment, so a refused access
    is tried again.
    """

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._message_number = 0

    def send(self, row: ArrayLike, watchdog: Watchdog) -> None:
        partial = self._folder / "to_octave.partial"
        for _ in _retries(watchdog):
            with contextlib.suppress(PermissionError):
                partial.write_bytes(_with_length(row))
                partial.replace(self._folder / f"to_octave.{self._message_number}")
                return

    def receive(self, watchdog: Watchdog) -> Floats:
        self._message_number += 1
        path = self._folder / f"to_python.{self._message_number}"
        for _ in _retries(watchdog):
            with contextlib.suppress(FileNotFoundError, PermissionError):
                row = np.frombuffer(bytearray(path.read_bytes()), offset=8)
                path.unlink()
                break
        return row

    def close(self) -> None:
        """Do nothing, because no file stays open."""


Channel = PipeChannel | FileChannel


def open_channel(folder: Path) -> Channel:
    try:
        return PipeChannel(folder)
    except (AttributeError, OSError):  # The system or the file system has no named pipes.
        return FileChannel(folder)
