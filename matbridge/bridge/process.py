"""One Octave with its oct2py host and scratch folder, from start to removal."""

import contextlib
import os
import pickle
import queue
import shlex
import shutil
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import IO, Any

import psutil

from matbridge.errors import OctaveError

_POLL_SECONDS = 0.05


class OctaveLost(Exception):
    """Octave died, hung or answered out of turn. Only a fresh one can be trusted."""


def _scratch_folder() -> Path:
    """oct2py pastes this path into Octave code between double quotes, so it must be plain."""
    for parent in (tempfile.gettempdir(), "/tmp"):
        path = Path(parent).resolve().as_posix()
        if not any(character in '"\\' or character < " " for character in path):
            return Path(tempfile.mkdtemp(prefix="matbridge-", dir=path))
    raise OctaveError("The temporary folder has a quote in its path. Set TMPDIR to another.")


def _read_replies(pipe: IO[bytes], replies: "queue.Queue[Any]") -> None:
    with contextlib.suppress(Exception), pipe:
        while True:
            replies.put(pickle.load(pipe))
    replies.put(None)


class OctaveProcess:
    """Call `stop` whatever happens, also when `start` raises."""

    def __init__(self) -> None:
        self.folder: Path | None = None
        self.octave: psutil.Process | None = None
        self._host: subprocess.Popen[bytes] | None = None
        self._replies: queue.Queue[Any] = queue.Queue()
        self._owner = os.getpid()

    @property
    def usable(self) -> bool:
        """False after a fork: the pipes then belong to the parent."""
        return self._host is not None and self._owner == os.getpid()

    def start(self, executable: str, functions: Path) -> None:
        self.folder = _scratch_folder()
        shutil.copytree(functions, self.folder / "functions")
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("OCT2PY_")}
        # Part of the command, because oct2py's check of the version would also read ~/.octaverc.
        command = shlex.join([executable, "--no-init-file", "--no-history"])
        environment = inherited | {
            "OCTAVE_EXECUTABLE": command,
            "OCTAVE_CLI_OPTIONS": "",
            "OCTAVE_HISTFILE": str(self.folder / "history"),
            "OCT2PY_EXECUTABLE": command,
            "OCT2PY_TEMP_DIR": str(self.folder),
            "OCT2PY_LOAD_OCTAVERC": "false",
            "OCT2PY_BACKEND": "disable",
            "OCT2PY_KEEP_MATLAB_SHAPES": "true",
            "TMPDIR": str(self.folder),
            "OMP_NUM_THREADS": "1",
            "OPENBLAS_NUM_THREADS": "1",
        }
        with (self.folder / "host.log").open("wb") as log:
            # A session of its own keeps the terminal's Ctrl-C away from oct2py.
            self._host = subprocess.Popen(
                [sys.executable, "-P", str(Path(__file__).with_name("host.py"))],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=log,
                cwd=self.folder,
                env=environment,
                start_new_session=True,
            )
        pipe = (self._host.stdout, self._replies)
        threading.Thread(target=_read_replies, args=pipe, daemon=True).start()

    def exchange(self, request: tuple[Any, ...], timeout: float) -> Any:
        assert self._host is not None and self._host.stdin is not None
        try:
            pickle.dump(request, self._host.stdin)
            self._host.stdin.flush()
        except OSError:
            raise OctaveLost(self._last_words()) from None
        deadline = time.monotonic() + timeout
        while time.monotonic() < deadline:
            with contextlib.suppress(queue.Empty):
                reply = self._replies.get(timeout=_POLL_SECONDS)
                if reply is None:
                    raise OctaveLost(self._last_words())
                return reply
            if self.octave and not _alive(self.octave):
                raise OctaveLost("it was killed or crashed")
        raise OctaveLost(f"no answer in {timeout:g} s; raise matpower.timeout if that is too short")

    def _last_words(self) -> str:
        assert self.folder is not None
        with contextlib.suppress(OSError, IndexError):
            log = (self.folder / "host.log").read_text(errors="replace")
            errors = [line for line in log.splitlines() if "Error: " in line]
            return errors[0].partition("Error: ")[2][:200]
        return "it stopped"

    def stop(self) -> None:
        """Kill rather than ask: a hung Octave does not answer, and SIGKILL leaves no dump."""
        if self._owner != os.getpid():
            return
        doomed = [self.octave] if self.octave else []
        if self._host is not None:
            if self._host.poll() is None:
                with contextlib.suppress(psutil.Error):
                    host = psutil.Process(self._host.pid)
                    host.suspend()  # so that it cannot start another Octave meanwhile
                    doomed += host.children(recursive=True)
            for process in doomed:
                with contextlib.suppress(psutil.Error):
                    process.kill()
            self._host.kill()
            self._host.wait()
            with contextlib.suppress(OSError):
                assert self._host.stdin is not None
                self._host.stdin.close()
            self._host = None
        wait_until_gone(doomed)
        if self.folder is not None:
            shutil.rmtree(self.folder, ignore_errors=True)


def wait_until_gone(processes: list[psutil.Process]) -> None:
    deadline = time.monotonic() + 5
    while any(map(_alive, processes)) and time.monotonic() < deadline:
        time.sleep(0.005)


def _alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False
