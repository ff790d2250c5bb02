"""The host process, in which oct2py starts Octave. `process.py` runs this file as a script.

Importing oct2py starts an Octave, changes the environment and prints text. oct2py also catches
Ctrl-C, and may then return the answer to an earlier call. A separate process keeps all of that away
from the user's program.

When the pipe from the user's program closes, for any reason, the host kills Octave and removes the
scratch folder.
"""

import contextlib
import io
import os
import shutil
import threading
from pathlib import Path

import psutil


def _clean_up_after_parent(pipe: int, folder: Path) -> None:
    with contextlib.suppress(OSError):
        os.read(pipe, 1)
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    os.chdir(folder.parent)
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def serve() -> None:
    """Run `matbridge_serve` in Octave. When it stops, write the reason to the file `ended`."""
    pipe = os.dup(0)
    folder = Path.cwd()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # The thread is not a daemon, because it must still clean up after a failure below.
    threading.Thread(target=_clean_up_after_parent, args=(pipe, folder)).start()
    try:
        # The import starts the only Octave session. Environment variables configure it.
        # If Octave does not start, the import prints the reason and goes on.
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            import oct2py
        if not hasattr(oct2py, "octave"):
            raise RuntimeError(printed.getvalue().rpartition("default session:")[2])

        # Octave makes the path absolute itself, because an argument would lose its accents.
        oct2py.octave.eval("addpath(make_absolute_filename('functions')); matbridge_serve();")
    except Exception as error:
        (folder / "ended").write_text(str(error), encoding="utf-8", errors="replace")
    finally:
        with contextlib.suppress(OSError):
            (folder / "ended").touch()


if __name__ == "__main__":
    serve()
