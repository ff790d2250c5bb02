"""The helper process in which oct2py starts and owns Octave. Started as a script by `process.py`.

Importing oct2py starts an Octave, changes the environment, prints, and swallows Ctrl-C in a way
that can return a stale answer. In a process of its own none of that reaches the user's program.
When the pipe from that program closes, for whatever reason, this one removes all it started.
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
    pipe = os.dup(0)
    folder = Path.cwd()
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    # Not a daemon: it must outlive a failure below, to clean up.
    threading.Thread(target=_clean_up_after_parent, args=(pipe, folder)).start()
    try:
        # The session that the import starts is the only one; the environment configures it.
        # If Octave does not start, the import prints the reason and goes on.
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            import oct2py
        if not hasattr(oct2py, "octave"):
            raise RuntimeError(printed.getvalue().rpartition("default session:")[2])

        # Octave works out the path itself: as an argument it would lose its accents.
        oct2py.octave.eval("addpath(make_absolute_filename('functions')); matbridge_serve();")
    except Exception as error:
        (folder / "ended").write_text(str(error), encoding="utf-8", errors="replace")
    finally:
        with contextlib.suppress(OSError):
            (folder / "ended").touch()


if __name__ == "__main__":
    serve()
