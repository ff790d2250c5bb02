"""Calls to MATPOWER that give the right answer or a clear error, whatever happens to Octave."""

import signal
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matbridge.bridge.launch import start_up_error
from matbridge.bridge.process import Answer, OctaveLost, OctaveProcess
from matbridge.bridge.settings import (
    INSTALL_OCTAVE,
    MatpowerSettings,
    find_matpower,
    function_folders,
    octave_command,
)
from matbridge.bridge.values import as_bytes, as_text
from matbridge.errors import OctaveError, notice
from matbridge.files.shipped import shipped_folder

CHECK_OCTAVE = "Run 'matbridge doctor' to check it."
_ATTEMPTS = 3
_START_SECONDS = 60


class OctaveRefusal(OctaveError):
    """The called function raised an error. Octave itself is well."""

    def __init__(self, message: str, trace: str = "") -> None:
        super().__init__(message)
        self.trace = trace
        """A line of `file:line` for each call that led to it, innermost first."""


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
        command = octave_command(settings)
        if command is None:
            raise OctaveError(f"MATPOWER needs GNU Octave, which was not found. {INSTALL_OCTAVE}")
        self.settings = settings
        self.process: OctaveProcess | None = None
        self._command = command
        self._matpower = find_matpower(settings)
        self._versions: dict[str, str] = {}
        self._lock = threading.RLock()

    def __reduce__(self) -> tuple[Any, ...]:
        return Session, (self.settings,)

    def versions(self) -> dict[str, str]:
        if not self._versions:
            self.call("matbridge_versions")
        return self._versions

    def call(self, function: str, *arguments: Any, answer: Answer | None = None) -> dict[str, Any]:
        """Call one of `octave/bridge`. Arguments travel as data and are never evaluated.

        `values.py` says what they become. `answer` serves the function's `matbridge_ask`.
        """
        with self._lock:
            for attempt in range(1, _ATTEMPTS + 1):
                try:
                    if self.process is None or not self.process.usable:
                        self._start()
                    return self._serve(function, arguments, answer)
                except OctaveLost as lost:
                    self.close()
                    reason = str(lost)
                    if attempt < _ATTEMPTS and self._versions:
                        notice(f"Octave was lost ({reason}). Repeating the call on a fresh one.")
                except BaseException:
                    # After Ctrl-C an answer is still on its way; after an error, state is unknown.
                    self.close()
                    raise
        if not self._versions:
            reason = start_up_error(self._command) or reason
        raise OctaveError(
            f"Octave ({' '.join(self._command)}) failed {_ATTEMPTS} times in a row: "
            f"{reason.rstrip('.')}. {CHECK_OCTAVE}"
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
            self.process.start(self._command, shipped_folder("octave") / "bridge")
        self.process.await_greeting(_START_SECONDS)
        folders = tuple(as_bytes(folder) for folder in function_folders(self._matpower))
        arguments = (folders, as_bytes(shipped_folder("octave") / "compat"))
        try:
            reply = self._request("matbridge_start", arguments)
        except OctaveRefusal as refusal:
            raise OctaveError(
                f"MATPOWER in {self._matpower} does not start: {refusal}. "
                "Check that the folder is complete, or unpack it again."
            ) from None
        self._versions = {name: as_text(reply[name]) for name in ("octave", "matpower")}

    def _serve(
        self, function: str, arguments: tuple[Any, ...], answer: Answer | None
    ) -> dict[str, Any]:
        """One attempt at a call, on an Octave that has started."""
        return self._request(function, arguments, self.settings.timeout, answer)

    def _request(
        self,
        function: str,
        arguments: tuple[Any, ...],
        timeout: float = _START_SECONDS,
        answer: Answer | None = None,
    ) -> dict[str, Any]:
        assert self.process is not None
        succeeded, reply = self.process.exchange(function, arguments, timeout, answer)
        if not succeeded:
            message, trace = reply
            raise OctaveRefusal(" ".join(message.split()), trace)
        return dict(reply)
