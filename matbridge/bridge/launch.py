"""The scratch folder and the environment with which oct2py starts Octave."""

import os
import shlex
import subprocess
import tempfile
from pathlib import Path

from matbridge.errors import OctaveError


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
