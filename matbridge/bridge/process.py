"""One Octave process with its oct2py host and its scratch folder, from start to removal."""

import contextlib
import os
import shlex
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import psutil
from numpy.typing import ArrayLike

from matbridge.arrays import Floats
from matbridge.bridge.channel import Channel, Watchdog, decode_reply, encode_request, open_channel
from matbridge.errors import OctaveError

Answer = Callable[[Floats], ArrayLike]
"""A callback. It takes the vector that Octave gave to `matbridge_ask`, and returns the reply.

If it has a method `after_reply`, that is called next, while Octave is already going on.
"""

# A message from Octave starts with this code, or with the number of the request that it answers.
_QUESTION = 0
_JUST_HEARD_SECONDS = 0.002
_MAX_OUTPUT_BYTES = 20_000_000


class Request(NamedTuple):
    """A call of an Octave function. `Session.call` describes the fields."""

    function: str
    arguments: tuple[Any, ...]
    answer: Answer | None = None


class OctaveLost(Exception):
    """Octave died, hung or answered the wrong request. It must be replaced by a new process."""


class OctaveHung(OctaveLost):
    """Octave was silent for longer than the timeout."""


class OctaveProcess:
    """An Octave process. The owner must always call `stop`, even if `start` fails."""

    folder: Path
    output: Path
    """The file to which Octave prints."""
    _host: "subprocess.Popen[bytes]"
    _channel: Channel

    def __init__(self) -> None:
        self.octave: psutil.Process | None = None
        self._descendants: list[psutil.Process] = []
        self._cleanup = contextlib.ExitStack()
        self._owner_pid = os.getpid()
        self._request_number = 0
        self._last_heard = 0.0
        self.limits_output = True

    @property
    def usable(self) -> bool:
        """Return whether Octave has started. After a fork, only the parent process may use it."""
        return self.octave is not None and self._owner_pid == os.getpid()

    def start(self, command: list[str], functions: Path) -> None:
        """Start the host, with a copy of the folder `functions` on Octave's path. Do not wait."""
        self.folder = scratch_folder(command)
        self.output = self.folder / "output"
        self._cleanup.callback(shutil.rmtree, self.folder, ignore_errors=True)
        shutil.copytree(functions, self.folder / "functions")
        self._request_file = (self.folder / "request.mat").open("wb", buffering=0)
        self._cleanup.callback(self._request_file.close)
        self._channel = open_channel(self.folder)
        self._cleanup.callback(self._channel.close)
        self._host = subprocess.Popen(
            [sys.executable, "-P", str(Path(__file__).with_name("host.py"))],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=self.folder,
            env=host_environment(command, self.folder),
            # These keep the terminal's Ctrl-C away from oct2py, on POSIX and on Windows.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._cleanup.callback(self._kill)

    def wait_until_ready(self, timeout: float) -> None:
        """Wait for Octave's first message, and then find its process."""
        self._channel.receive(self._watchdog(timeout))
        # Octave's own process id is of no use: inside a container, it differs from the id here.
        with contextlib.suppress(psutil.Error):
            self._descendants = psutil.Process(self._host.pid).children(recursive=True)
            named = [process for process in self._descendants if "octave" in process.name()]
            self.octave = next(reversed(named or self._descendants[:1]), None)
        if self.octave is None:
            raise OctaveLost("it was killed or crashed")

    def exchange(self, request: Request, timeout: float) -> tuple[bool, Any]:
        """Call an Octave function. Return True and its result, or False and its error.

        The timeout is in seconds. It starts again each time that Octave calls `request.answer`.
        """
        if self._host.poll() is not None:  # Without its host, nothing would clean up after Octave.
            raise OctaveLost("it was killed or crashed")
        if not os.fstat(self._request_file.fileno()).st_nlink:
            raise OctaveLost("its temporary folder was emptied")
        self._request_number += 1
        send = self._channel.send
        receive = self._channel.receive
        answer = request.answer
        after_reply = getattr(answer, "after_reply", lambda: None)
        watchdog = self._watchdog(timeout)
        send(np.append(self._request_number, self._encode(request)), watchdog)
        while (message := receive(watchdog))[0] == _QUESTION and answer:
            reply = answer(message[1:])
            self._last_heard = time.monotonic()
            send(reply, watchdog)
            after_reply()
        self._last_heard = time.monotonic()
        if message[0] != self._request_number:
            raise OctaveLost("it was interrupted, and its answer belongs to no request")
        return bool(message[1]), decode_reply(message[2:])

    def _encode(self, request: Request) -> ArrayLike:
        """Return the numbers that follow a request's number on the channel.

        A call with one matrix goes there whole, which is fast. Any other is written to a file.
        """
        matrix = request.arguments[0] if len(request.arguments) == 1 else None
        if isinstance(matrix, np.ndarray) and matrix.ndim == 2 and matrix.dtype == float:
            header = [len(matrix), len(request.function), *request.function.encode()]
            return np.concatenate([header, matrix.T], axis=None)
        try:
            self._request_file.seek(0)
            self._request_file.write(encode_request([request.function, *request.arguments]))
            self._request_file.truncate()
        except OSError as error:
            raise OctaveLost(f"{self.folder}: {error.strerror}") from None
        return []

    def check_alive(self) -> None:
        """Raise OctaveLost if Octave has ended. One that has only just answered is not checked."""
        if time.monotonic() < self._last_heard + _JUST_HEARD_SECONDS:
            return
        if self._host.poll() is not None or (self.octave and not _is_alive(self.octave)):
            raise OctaveLost("it was killed or crashed")

    def take_output(self) -> str:
        """Return what Octave has printed since the last call of this method."""
        with contextlib.suppress(OSError):
            if self.output.stat().st_size:
                with self.output.open("r+b") as file:
                    text = file.read().decode(errors="replace")
                    file.truncate(0)
                    return text
        return ""

    def _watchdog(self, timeout: float) -> Watchdog:
        """Return a check that raises OctaveLost if Octave has ended or the timeout has passed."""
        self._last_heard = time.monotonic()

        def watchdog() -> None:
            self.check_alive()
            with contextlib.suppress(OSError):
                reason = (self.folder / "ended").read_text(encoding="utf-8", errors="replace")
                raise OctaveLost(" ".join(reason.split())[:400] or "it stopped")
            # An endless loop that prints would otherwise fill the disk.
            with contextlib.suppress(OSError):
                if self.limits_output and self.output.stat().st_size > _MAX_OUTPUT_BYTES:
                    os.truncate(self.output, _MAX_OUTPUT_BYTES // 2)
            if time.monotonic() > self._last_heard + timeout:
                remedy = "raise matpower.timeout if that is too short"
                raise OctaveHung(f"no answer in {timeout:g} s; {remedy}")

        return watchdog

    def stop(self) -> None:
        if self._owner_pid == os.getpid():
            self.octave = None
            self._cleanup.close()

    def _kill(self) -> None:
        """Kill Octave and its host. A hung Octave ignores requests, and SIGKILL leaves no dump."""
        to_kill = list(self._descendants)
        parents = list(self._descendants)
        if self._host.poll() is None:
            with contextlib.suppress(psutil.Error):
                parents.append(psutil.Process(self._host.pid))
                parents[-1].suspend()  # Now the host cannot start another Octave.
        for parent in parents:
            with contextlib.suppress(psutil.Error):
                to_kill += parent.children(recursive=True)
        for process in to_kill:
            with contextlib.suppress(psutil.Error):
                process.kill()
        self._host.kill()
        self._host.communicate()
        wait_until_gone(to_kill)


def wait_until_gone(processes: list[psutil.Process]) -> None:
    """Wait for up to five seconds until the processes have ended."""
    deadline = time.monotonic() + 5
    while any(map(_is_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.005)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def scratch_folder(command: list[str]) -> Path:
    """Create a temporary folder whose path has no double quote, backslash or control character.

    oct2py pastes the path into Octave code between double quotes.
    """
    parents = [tempfile.gettempdir(), "/tmp"]
    if Path(command[0]).name in ("flatpak", "snap") or command[0].startswith("/snap/"):
        parents.insert(0, str(Path.home()))  # These sandboxes cannot see the system's /tmp.
    for parent in parents:
        path = Path(parent).resolve().as_posix()
        if not any(character in '"\\' or character < " " for character in path):
            return Path(tempfile.mkdtemp(prefix="matbridge-", dir=path))
    raise OctaveError("The temporary folder has a quote in its path. Set TMPDIR to another.")


def conda_home(program: str) -> dict[str, str]:
    """Return OCTAVE_HOME as 'conda activate' sets it, if the program comes from conda.

    Without that variable, such an Octave cannot find its own functions.
    """
    prefix = Path(program).resolve().parent.parent
    from_conda = (prefix / "conda-meta").is_dir() and (prefix / "share" / "octave").is_dir()
    return {"OCTAVE_HOME": str(prefix)} if from_conda else {}


def start_up_error(command: list[str]) -> str:
    """Start Octave without oct2py, and return its error message, which oct2py would hide."""
    try:
        result = subprocess.run(
            [*command, "--no-init-file", "--no-history", "--eval", "version;"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | conda_home(command[0]),
            timeout=10,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error) if isinstance(error, OSError) else ""
    message = " ".join(result.stderr.decode(errors="replace").split())
    return message[:400] if result.returncode else ""


def host_environment(command: list[str], folder: Path) -> dict[str, str]:
    """Return the environment variables of the host process, which configure oct2py."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OCT2PY_")}
    program, *arguments = command
    program_folder, name = os.path.split(program)
    environment |= conda_home(program)
    # oct2py quotes the command for a POSIX shell, and on Windows the quotes then stay in the
    # program's name. So a program that would need them is found through PATH.
    if shlex.quote(program) != program and os.pathsep not in program_folder:
        environment["PATH"] = os.pathsep.join([program_folder, environment.get("PATH", os.defpath)])
        program = name
    # The flags go into the command, or oct2py's check of the version would read ~/.octaverc.
    command_line = shlex.join([program, *arguments, "--no-init-file", "--no-history"])
    return environment | {
        "OCTAVE_EXECUTABLE": command_line,
        "OCTAVE_CLI_OPTIONS": "",
        "OCTAVE_HISTFILE": str(folder / "history"),
        "OCT2PY_EXECUTABLE": command_line,
        "OCT2PY_TEMP_DIR": str(folder),
        "OCT2PY_LOAD_OCTAVERC": "false",
        "OCT2PY_BACKEND": "disable",
        "TMPDIR": str(folder),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
