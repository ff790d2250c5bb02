"""The heartbeat, a status line that keeps any command from being silent for five seconds.

A second process prints the line. A thread could not, because it cannot run while a compiled
library holds Python's global interpreter lock.
"""

import contextlib
import os
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from typing import Any, TextIO

from matbridge.activity import listening
from matbridge.cli import heartbeat_process

# Output is announced at most once in this time, which is far below `QUIET_SECONDS`.
_ANNOUNCE_SECONDS = 0.5


@contextlib.contextmanager
def heartbeat() -> Iterator[None]:
    """Show the current step on standard error whenever the block has been silent for a while."""
    with contextlib.ExitStack() as stack:
        # The command still runs if standard error is not a real file, or no process can start.
        with contextlib.suppress(OSError, ValueError, AttributeError):
            process = stack.enter_context(contextlib.closing(_Heartbeat(sys.stderr.fileno())))
            stack.enter_context(listening(process.send))
            errors: Any = _AnnouncedStream(sys.stderr, process, visible=True)
            same_file = os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
            output: Any = _AnnouncedStream(sys.stdout, process, same_file or sys.stdout.isatty())
            stack.enter_context(contextlib.redirect_stderr(errors))
            stack.enter_context(contextlib.redirect_stdout(output))
        yield


class _Heartbeat:
    """The command's end of the pipes to `heartbeat_process`."""

    def __init__(self, descriptor: int) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-S", heartbeat_process.__file__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=descriptor,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.write_count = 0
        self.writing = False
        self._owner_pid = os.getpid()
        self._last_announced = time.monotonic()
        self._closed = threading.Event()
        threading.Thread(target=self._watch_for_pager, daemon=True).start()

    def send(self, message: str) -> None:
        assert self._process.stdin is not None
        line = " ".join(message.splitlines()) + "\n"
        if os.getpid() == self._owner_pid:
            with contextlib.suppress(OSError, ValueError):
                self._process.stdin.write(line.encode(errors="replace"))

    def announce_output(self) -> None:
        """Announce output, and wait until the status line is cleared and its timer restarted."""
        assert self._process.stdout is not None
        is_recent = time.monotonic() - self._last_announced < _ANNOUNCE_SECONDS
        if is_recent or os.getpid() != self._owner_pid:
            return
        self.send(heartbeat_process.OUTPUT)
        with contextlib.suppress(OSError, ValueError):
            self._process.stdout.read(1)
        self._last_announced = time.monotonic()

    def _watch_for_pager(self) -> None:
        """Hold the status line back while a write waits for a pager, such as `more`."""
        seen = 0
        while not self._closed.wait(_ANNOUNCE_SECONDS):
            if self.writing and self.write_count == seen:
                self.announce_output()
            seen = self.write_count

    def close(self) -> None:
        self._closed.set()
        try:
            self.announce_output()
        finally:
            # A process that a plug-in forked may keep the pipe open, so closing it is not enough.
            with self._process:
                self._process.kill()


class _AnnouncedStream:
    """A standard stream that announces its output to the heartbeat.

    It is `visible` if its text goes to the same terminal or file as the status line.
    """

    def __init__(self, stream: TextIO, process: _Heartbeat, visible: bool) -> None:
        self._stream = stream
        self._process = process
        self._visible = visible

    def write(self, text: str) -> int:
        if self._visible and text:
            self._process.announce_output()
        self._process.write_count += 1
        self._process.writing = True
        try:
            count = self._stream.write(text)
            if self._visible and text.endswith("\n"):
                self._stream.flush()
            return count
        except OSError as error:
            error.filename = self._stream.name
            raise
        finally:
            self._process.writing = False

    def __iter__(self) -> Iterator[str]:
        """Iterate over the stream. pandas recognises a file by this method."""
        return iter(self._stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
