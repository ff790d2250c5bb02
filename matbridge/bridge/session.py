"""Calls to MATPOWER that give the right answer or a clear error, whatever happens to Octave."""

import itertools
import os
import signal
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil

from matbridge.bridge.process import OctaveLost, OctaveProcess
from matbridge.bridge.settings import (
    INSTALL_OCTAVE,
    MatpowerSettings,
    find_matpower,
    find_octave,
    function_folders,
)
from matbridge.errors import OctaveError, notice
from matbridge.files.shipped import shipped_folder

_ATTEMPTS = 3
_START_SECONDS = 60


class OctaveRefusal(OctaveError):
    """The called function raised an error. Octave itself is well."""


def as_bytes(text: str | Path) -> Any:
    """Text for `char()` in Octave. MAT files do not carry accents faithfully, but bytes."""
    return np.frombuffer(os.fsencode(text), dtype=np.uint8).astype(float)


def as_text(codes: Any) -> str:
    return np.asarray(codes).astype(np.uint8).tobytes().decode(errors="replace")


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Hold Ctrl-C back while a process is half started or half removed."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    held: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: held.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if held:
            previous(*held[0])


class Session:
    """Starts Octave on first use, and again after any fault."""

    def __init__(self, settings: MatpowerSettings) -> None:
        executable = find_octave(settings)
        if executable is None:
            raise OctaveError(f"MATPOWER needs GNU Octave, which was not found. {INSTALL_OCTAVE}")
        self.settings = settings
        self.process: OctaveProcess | None = None
        self._executable = executable
        self._matpower = find_matpower(settings)
        self._versions: dict[str, str] = {}
        self._numbers = itertools.count(1)
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Session, (self.settings,)

    def versions(self) -> dict[str, str]:
        if not self._versions:
            self.call("matbridge_versions")
        return self._versions

    def call(self, function: str, *arguments: Any) -> dict[str, Any]:
        """Call one of `octave/bridge`. Arguments travel as data and are never evaluated."""
        with self._lock:
            for attempt in range(1, _ATTEMPTS + 1):
                try:
                    if self.process is None or not self.process.usable:
                        self._start()
                    return self._request(function, arguments, self.settings.timeout)
                except OctaveLost as lost:
                    self.close()
                    reason = str(lost)
                    if attempt < _ATTEMPTS and self._versions:
                        notice(f"Octave was lost ({reason}). Repeating the call on a fresh one.")
                except BaseException:
                    # After Ctrl-C an answer is still on its way; after an error, state is unknown.
                    self.close()
                    raise
        raise OctaveError(
            f"Octave ({self._executable}) failed {_ATTEMPTS} times in a row: {reason}. "
            "Run 'matbridge doctor' to check it."
        )

    def close(self) -> None:
        with _interrupts_deferred():
            if self.process is not None:
                self._stop_process()
                self.process = None

    def _start(self) -> None:
        with _interrupts_deferred():
            self.process = OctaveProcess()
            self._stop_process = weakref.finalize(self, self.process.stop)
            self.process.start(self._executable, shipped_folder("octave") / "bridge")
        folders = tuple(as_bytes(folder) for folder in function_folders(self._matpower))
        arguments = (folders, as_bytes(shipped_folder("octave") / "compat"))
        try:
            reply = self._request("matbridge_start", arguments, _START_SECONDS)
        except OctaveRefusal as refusal:
            raise OctaveError(
                f"MATPOWER in {self._matpower} does not start: {refusal}. "
                "Check that the folder is complete, or unpack it again."
            ) from None
        try:
            self.process.octave = psutil.Process(int(reply["pid"].item()))
        except psutil.Error:
            raise OctaveLost("it was killed or crashed") from None
        self._versions = {name: as_text(reply[name]) for name in ("octave", "matpower")}

    def _request(self, function: str, arguments: tuple[Any, ...], timeout: float) -> dict[str, Any]:
        assert self.process is not None
        number = next(self._numbers)
        reply = self.process.exchange((float(number), function, *arguments), timeout)
        if not isinstance(reply, dict) or np.ravel(reply.get("number", 0)).tolist() != [number]:
            raise OctaveLost("it was interrupted, and its answer belongs to no request")
        if "error" in reply:
            raise OctaveRefusal(" ".join(as_text(reply["error"]).split()))
        return dict(reply["result"])
