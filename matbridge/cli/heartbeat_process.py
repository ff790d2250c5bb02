"""The process that reports on standard error while a command is silent.

It runs as a script, and imports only the standard library. Each line of its input is a message:
the name of the current step, or `OUTPUT` before the command prints. The process answers `OUTPUT`
with one byte after it has cleared its status line. It ends when its input is closed.
"""

import contextlib
import os
import queue
import signal
import sys
import threading
import time

OUTPUT = "\0"
QUIET_SECONDS = 4.0
_REDRAW_SECONDS = 1.0
# A log gets whole lines at first, and later one line a minute with dots in between.
_WHOLE_LINES_SECONDS = 120
_LINE_SECONDS = 60


class StatusLine:
    """The text of the status line and its timing, in seconds since the command started."""

    def __init__(self, columns: int | None) -> None:
        """`columns` is the width of the terminal, or None for a file or a pipe."""
        self.step = ""
        self.due = QUIET_SECONDS
        self._columns = columns
        self._last_line = 0.0
        self._open_line = ""

    def beat(self, now: float) -> str:
        """Return the text to write now, and set `due` to the time of the next text."""
        minutes, seconds = divmod(int(now), 60)
        elapsed = f"{minutes} min {seconds} s" if minutes else f"{seconds} s"
        line = f"Working for {elapsed}: {self.step}".removesuffix(": ")
        if self._columns:
            self.due = now + _REDRAW_SECONDS
            self._open_line = line[: self._columns - 1].ljust(len(self._open_line))
            return f"\r{self._open_line}"
        if now < _WHOLE_LINES_SECONDS:
            return f"{self.clear(now)}{line}\n"
        if now - self._last_line >= _LINE_SECONDS:
            ending = self.clear(now)
            self._open_line = f"{line} "
            return ending + self._open_line
        self.due = now + QUIET_SECONDS
        self._open_line += "."
        return "."

    def clear(self, now: float) -> str:
        """Return the text that erases or ends an open line, so that another line can start."""
        self.due = now + QUIET_SECONDS
        self._last_line = now
        length = len(self._open_line)
        self._open_line = ""
        if not length:
            return ""
        return f"\r{' ' * length}\r" if self._columns else "\n"


def _read_messages(messages: "queue.Queue[str | None]") -> None:
    with open(0, encoding="utf-8", errors="replace") as pipe:
        for line in pipe:
            messages.put(line.removesuffix("\n"))
    messages.put(None)


def _write(text: str) -> None:
    with contextlib.suppress(OSError):
        sys.stderr.write(text)
        sys.stderr.flush()


def _terminal_columns() -> int | None:
    try:
        return os.get_terminal_size(2).columns or 80
    except OSError:
        return None


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    start = time.monotonic()
    status = StatusLine(_terminal_columns())
    messages: queue.Queue[str | None] = queue.Queue()
    threading.Thread(target=_read_messages, args=(messages,), daemon=True).start()
    while True:
        if (now := time.monotonic() - start) >= status.due:
            _write(status.beat(now))
        try:
            message = messages.get(timeout=status.due - now)
        except queue.Empty:
            continue
        if message is not None and message != OUTPUT:
            status.step = message
            continue
        _write(status.clear(time.monotonic() - start))
        if message is None:
            return
        with contextlib.suppress(OSError):
            os.write(1, b"\0")


if __name__ == "__main__":
    serve()
