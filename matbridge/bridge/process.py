"""One Octave with its oct2py host and scratch folder, from start to removal."""

import contextlib
import os
import shutil
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil
from numpy.typing import ArrayLike

from matbridge.arrays import Floats
from matbridge.bridge.channel import Channel, open_channel
from matbridge.bridge.launch import host_environment, scratch_folder
from matbridge.bridge.values import decoded, encoded

Answer = Callable[[Floats], ArrayLike]
"""Gets the row that Octave gave to `matbridge_ask`, and makes the row that it returns."""

_QUESTION = 0
_MOST_OUTPUT_BYTES = 20_000_000


class OctaveLost(Exception):
    """Octave died, hung or answered out of turn. Only a fresh one can be trusted."""


class OctaveHung(OctaveLost):
    """It was silent for longer than the timeout."""


class OctaveProcess:
    """Call `stop` whatever happens, also when `start` raises."""

    folder: Path
    _host: "subprocess.Popen[bytes]"
    _channel: Channel

    def __init__(self) -> None:
        self.octave: psutil.Process | None = None
        self._family: list[psutil.Process] = []
        self._to_stop = contextlib.ExitStack()
        self._owner = os.getpid()
        self._requests = 0

    @property
    def usable(self) -> bool:
        """False after a fork: the pipes then belong to the parent."""
        return self.octave is not None and self._owner == os.getpid()

    def start(self, command: list[str], functions: Path) -> None:
        self.folder = scratch_folder(command)
        self._to_stop.callback(shutil.rmtree, self.folder, ignore_errors=True)
        shutil.copytree(functions, self.folder / "functions")
        self._request_file = (self.folder / "request.mat").open("wb", buffering=0)
        self._to_stop.callback(self._request_file.close)
        self._channel = open_channel(self.folder)
        self._to_stop.callback(self._channel.close)
        self._host = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("host.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=self.folder,
            env=host_environment(command, self.folder),
            # Either keeps the terminal's Ctrl-C away from oct2py.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._to_stop.callback(self._kill)

    def await_greeting(self, timeout: float) -> None:
        self._channel.receive(self._watch(timeout))
        # Not the id that Octave reports: in a container, that is some other process's here.
        with contextlib.suppress(psutil.Error):
            self._family = psutil.Process(self._host.pid).children(recursive=True)
            named = [process for process in self._family if "octave" in process.name()]
            self.octave = next(reversed(named or self._family[:1]), None)
        if self.octave is None:
            raise OctaveLost("it was killed or crashed")

    def exchange(
        self, function: str, arguments: tuple[Any, ...], timeout: float, answer: Answer | None
    ) -> tuple[bool, Any]:
        """Whether it succeeded, and its result or error. Each question restarts the clock."""
        if self._host.poll() is not None:  # nobody would clean up after this Octave
            raise OctaveLost("it was killed or crashed")
        if not os.fstat(self._request_file.fileno()).st_nlink:
            raise OctaveLost("its temporary folder was emptied")
        self._requests += 1
        try:
            self._request_file.seek(0)
            self._request_file.write(encoded([function, *arguments]))
            self._request_file.truncate()
        except OSError as error:
            raise OctaveLost(f"{self.folder}: {error.strerror}") from None
        row: ArrayLike = [self._requests]
        while True:
            watch = self._watch(timeout)
            self._channel.send(row, watch)
            message = self._channel.receive(watch)
            if answer is None or message[0] != _QUESTION:
                break
            row = answer(message[1:])
        if message[0] != self._requests:
            raise OctaveLost("it was interrupted, and its answer belongs to no request")
        return bool(message[1]), decoded(message[2:])

    def check_alive(self) -> None:
        if self._host.poll() is not None or (self.octave and not _alive(self.octave)):
            raise OctaveLost("it was killed or crashed")

    def take_output(self) -> str:
        """What Octave has printed since this was last asked."""
        with contextlib.suppress(OSError), (self.folder / "output").open("r+b") as file:
            text = file.read().decode(errors="replace")
            file.truncate(0)
            return text
        return ""

    def _watch(self, timeout: float) -> Callable[[], None]:
        deadline = time.monotonic() + timeout

        def watch() -> None:
            self.check_alive()
            with contextlib.suppress(OSError):
                reason = (self.folder / "ended").read_text(encoding="utf-8", errors="replace")
                raise OctaveLost(" ".join(reason.split())[:400] or "it stopped")
            with contextlib.suppress(OSError):  # an endless loop that prints would fill the disk
                if (self.folder / "output").stat().st_size > _MOST_OUTPUT_BYTES:
                    os.truncate(self.folder / "output", _MOST_OUTPUT_BYTES // 2)
            if time.monotonic() > deadline:
                remedy = "raise matpower.timeout if that is too short"
                raise OctaveHung(f"no answer in {timeout:g} s; {remedy}")

        return watch

    def stop(self) -> None:
        if self._owner == os.getpid():
            self.octave = None
            self._to_stop.close()

    def _kill(self) -> None:
        """Kill rather than ask: a hung Octave does not answer, and SIGKILL leaves no dump."""
        doomed = list(self._family)
        parents = list(self._family)
        if self._host.poll() is None:
            with contextlib.suppress(psutil.Error):
                parents.append(psutil.Process(self._host.pid))
                parents[-1].suspend()  # so that it cannot start another Octave meanwhile
        for parent in parents:
            with contextlib.suppress(psutil.Error):
                doomed += parent.children(recursive=True)
        for process in doomed:
            with contextlib.suppress(psutil.Error):
                process.kill()
        self._host.kill()
        self._host.communicate()
        wait_until_gone(doomed)


def wait_until_gone(processes: list[psutil.Process]) -> None:
    deadline = time.monotonic() + 5
    while any(map(_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.005)


def _alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
