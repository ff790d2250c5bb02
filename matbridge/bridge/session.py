"""Calls to MATPOWER that give the right answer or a clear error, whatever happens to Octave."""

import signal
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from matbridge.activity import untimed
from matbridge.bridge.channel import as_bytes, as_text
from matbridge.bridge.process import Answer, OctaveLost, OctaveProcess, Request, start_up_error
from matbridge.bridge.settings import (
    INSTALL_OCTAVE,
    MatpowerSettings,
    find_matpower,
    function_folders,
    octave_command,
)
from matbridge.errors import OctaveError, notice
from matbridge.files.text import shipped_folder

CHECK_OCTAVE = "Run 'matbridge doctor' to check it."
_ATTEMPTS = 3
_START_SECONDS = 60


class OctaveCallError(OctaveError):
    """The called function raised an error. The Octave process itself did not fail."""

    def __init__(self, message: str, trace: str = "") -> None:
        super().__init__(message)
        self.trace = trace
        """The call stack, with one `file:line` on each line and the innermost call first."""


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Delay Ctrl-C until the block ends, so that no process is left half started or stopped."""
    previous = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(previous):
        yield
        return
    deferred: list[Any] = []
    signal.signal(signal.SIGINT, lambda *arguments: deferred.append(arguments))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)
        if deferred:
            previous(*deferred[0])


class Session:
    """An Octave with MATPOWER on its path. It starts on first use, and again after any fault."""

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
        """Return the versions under the keys "octave" and "matpower"."""
        if not self._versions:
            self.call("matbridge_versions")
        return self._versions

    def call(self, function: str, *arguments: Any, answer: Answer | None = None) -> Any:
        """Call a function of `octave/bridge`, and return its result.

        If Octave is lost, the call is repeated on a new process, up to three attempts in all.

        Args:
            function: The name of the Octave function.
            arguments: Its arguments. They are sent as data, and never evaluated as code.
                `channel.py` lists their types in Octave.
            answer: The callback that replies when the function calls `matbridge_ask`.
        """
        with self._lock:
            for attempt in range(1, _ATTEMPTS + 1):
                try:
                    if self.process is None or not self.process.usable:
                        with untimed():
                            self._start()
                    return self._attempt(Request(function, arguments, answer))
                except OctaveLost as lost:
                    self.close()
                    reason = str(lost)
                    if attempt < _ATTEMPTS and self._versions:
                        notice(f"Octave was lost ({reason}). Repeating the call on a fresh one.")
                except BaseException:
                    # After Ctrl-C, an answer may still arrive. After an error, Octave's state is
                    # unknown.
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
        self.process.wait_until_ready(_START_SECONDS)
        folders = tuple(as_bytes(folder) for folder in function_folders(self._matpower))
        arguments = (folders, as_bytes(shipped_folder("octave") / "compat"))
        try:
            reply = self._send(Request("matbridge_start", arguments))
        except OctaveCallError as refusal:
            raise OctaveError(
                f"MATPOWER in {self._matpower} does not start: {refusal}. "
                "Check that the folder is complete, or unpack it again."
            ) from None
        self._versions = {name: as_text(reply[name]) for name in ("octave", "matpower")}

    def _attempt(self, request: Request) -> Any:
        """Try the call once, on an Octave that has started."""
        return self._send(request, self.settings.timeout)

    def _send(self, request: Request, timeout: float = _START_SECONDS) -> Any:
        assert self.process is not None
        succeeded, reply = self.process.exchange(request, timeout)
        if not succeeded:
            message, trace = reply
            raise OctaveCallError(" ".join(message.split()), trace)
        return reply
