"""Where an Octave works, and how oct2py is told to start it."""

import os
import shlex
import subprocess
import tempfile
from pathlib import Path

from matbridge.errors import OctaveError


def scratch_folder(command: list[str]) -> Path:
    """oct2py pastes this path into Octave code between double quotes, so it must be plain."""
    parents = [tempfile.gettempdir(), "/tmp"]
    if Path(command[0]).name in ("flatpak", "snap") or command[0].startswith("/snap/"):
        parents.insert(0, str(Path.home()))  # these have a /tmp of their own
    for parent in parents:
        path = Path(parent).resolve().as_posix()
        if not any(character in '"\\' or character < " " for character in path):
            return Path(tempfile.mkdtemp(prefix="matbridge-", dir=path))
    raise OctaveError("The temporary folder has a quote in its path. Set TMPDIR to another.")


def conda_home(program: str) -> dict[str, str]:
    """An Octave from conda finds its own functions only through what 'conda activate' sets."""
    prefix = Path(program).resolve().parent.parent
    from_conda = (prefix / "conda-meta").is_dir() and (prefix / "share" / "octave").is_dir()
    return {"OCTAVE_HOME": str(prefix)} if from_conda else {}


def start_up_error(command: list[str]) -> str:
    """Return what Octave prints if it fails on its own. oct2py does not pass that on."""
    try:
        done = subprocess.run(
            [*command, "--no-init-file", "--no-history", "--eval", "version;"],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            env=os.environ | conda_home(command[0]),
            timeout=10,
            check=False,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return str(error) if isinstance(error, OSError) else ""
    return " ".join(done.stderr.decode(errors="replace").split())[:400] if done.returncode else ""


def host_environment(command: list[str], folder: Path) -> dict[str, str]:
    environment = {k: v for k, v in os.environ.items() if not k.startswith("OCT2PY_")}
    program, *rest = command
    home, name = os.path.split(program)
    environment |= conda_home(program)
    # oct2py quotes the command for a POSIX shell, and on Windows the quotes then stay in the
    # program's name. So a program that would need them is found through PATH.
    if shlex.quote(program) != program and os.pathsep not in home:
        environment["PATH"] = os.pathsep.join([home, environment.get("PATH", os.defpath)])
        program = name
    # Part of the command, because oct2py's check of the version would also read ~/.octaverc.
    line = shlex.join([program, *rest, "--no-init-file", "--no-history"])
    return environment | {
        "OCTAVE_EXECUTABLE": line,
        "OCTAVE_CLI_OPTIONS": "",
        "OCTAVE_HISTFILE": str(folder / "history"),
        "OCT2PY_EXECUTABLE": line,
        "OCT2PY_TEMP_DIR": str(folder),
        "OCT2PY_LOAD_OCTAVERC": "false",
        "OCT2PY_BACKEND": "disable",
        "TMPDIR": str(folder),
        "OMP_NUM_THREADS": "1",
        "OPENBLAS_NUM_THREADS": "1",
    }
