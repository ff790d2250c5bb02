"""No command is silent for five seconds: a second process says what it is doing.

A thread could not do this, because it stands still while a compiled library holds the interpreter.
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

# Output is announced at most this often. It is far less than the silence that draws a line.
_ANNOUNCE_SECONDS = 0.5


@contextlib.contextmanager
def heartbeat() -> Iterator[None]:
    """Show the current step on standard error whenever the block has been silent for a while."""
    with contextlib.ExitStack() as stack:
        # Without a real standard error, or a second process, the command runs all the same.
        with contextlib.suppress(OSError, ValueError, AttributeError):
            process = stack.enter_context(contextlib.closing(_Heartbeat(sys.stderr.fileno())))
            stack.enter_context(listening(process.send))
            errors: Any = _AnnouncedStream(sys.stderr, process, visible=True)
            visible = os.path.sameopenfile(sys.stdout.fileno(), sys.stderr.fileno())
            output: Any = _AnnouncedStream(sys.stdout, process, visible or sys.stdout.isatty())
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
        self.writes_begun = 0
        self.writing = False
        self._owner = os.getpid()
        self._announced = time.monotonic()
        self._closed = threading.Event()
        threading.Thread(target=self._watch_for_pager, daemon=True).start()

    def send(self, message: str) -> None:
        assert self._process.stdin is not None
        line = " ".join(message.splitlines()) + "\n"
        if os.getpid() == self._owner:
            with contextlib.suppress(OSError, ValueError):
                self._process.stdin.write(line.encode(errors="replace"))

    def announce_output(self) -> None:
        """Return once the other process has made way, and has begun to count the silence anew."""
        assert self._process.stdout is not None
        if time.monotonic() - self._announced < _ANNOUNCE_SECONDS or os.getpid() != self._owner:
            return
        self.send(heartbeat_process.OUTPUT)
        with contextlib.suppress(OSError, ValueError):
            self._process.stdout.read(1)
        self._announced = time.monotonic()

    def _watch_for_pager(self) -> None:
        """Keep quiet while one write waits for its reader, such as `more`. That is not work."""
        seen = 0
        while not self._closed.wait(_ANNOUNCE_SECONDS):
            if self.writing and self.writes_begun == seen:
                self.announce_output()
            seen = self.writes_begun

    def close(self) -> None:
        self._closed.set()
        try:
            self.announce_output()
        finally:
            # A process that a plug-in forked may keep the pipe open, so closing it is not enough.
            with self._process:
                self._process.kill()


class _AnnouncedStream:
    """A standard stream. It is `visible` if its text appears where the heartbeat's does."""

    def __init__(self, stream: TextIO, process: _Heartbeat, visible: bool) -> None:
        self._stream = stream
        self._process = process
        self._visible = visible

    def write(self, text: str) -> int:
        if self._visible and text:
            self._process.announce_output()
        self._process.writes_begun += 1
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
        """Let pandas recognise a file."""
        return iter(self._stream)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)
