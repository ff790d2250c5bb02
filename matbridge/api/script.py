"""The command `matbridge script`, which runs a user's whole MATLAB study with a fast runpf."""

import filecmp
import itertools
import shutil
import sys
import tempfile
from contextlib import closing
from pathlib import Path
from typing import Annotated

from pydantic import Field

from matbridge.api.arguments import Matpower, check_arguments, settings_of
from matbridge.bridge.channel import as_bytes
from matbridge.bridge.m_source import is_class
from matbridge.bridge.script_session import ScriptSession
from matbridge.bridge.shims import FAST_RUNPF, REAL_RUNPF, random_shims
from matbridge.bridge.user_code import UserCode
from matbridge.errors import InputError, listed, notice, write_failure
from matbridge.files.models import SpecModel, Whole
from matbridge.files.text import find_file
from matbridge.matlab_random import MAX_SEED
from matbridge.powerflow.runpf_server import RunpfServer
from matbridge.powerflow.select import has_numba, resolve_engine
from matbridge.usercode.functions import announce_own_runpf, matpower_functions

_WORKSPACE = "workspace.mat"
_SAVED_AS = ".variables.mat"


class _ScriptArguments(SpecModel):
    seed: Annotated[Whole, Field(ge=0, le=MAX_SEED)]


def run_script(
    file: str, out: Path | None, engine: str | None, seed: int, matpower: Matpower
) -> bool:
    """Run a script, print its output and a summary, and return whether MATPOWER agrees."""
    seed = check_arguments(_ScriptArguments, seed=seed).seed
    settings = settings_of(matpower)
    code = _read_script(file)
    engine = resolve_engine(engine or ("numba" if has_numba() else "scipy"), settings)
    server = None if engine == "matpower" else RunpfServer(engine, code.file)
    if server:
        announce_own_runpf(code)
    shims = [*random_shims(code.sources.values(), True), *(FAST_RUNPF if server else REAL_RUNPF)]
    out = out or Path("results", code.function)
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".running-", dir=out.resolve()))
    except OSError as error:
        raise write_failure(out, error) from None
    workspace = scratch / _SAVED_AS
    session = None
    try:
        session = ScriptSession(code, settings, shims, scratch, _show)
        with closing(session):
            arguments = (as_bytes(code.function), seed, as_bytes(workspace))
            left_out = session.call("matbridge_script", *arguments, answer=server)["left_out"]
        if left_out:
            notice(f"{_WORKSPACE} lacks these variables, which hold objects: {listed(left_out)}.")
    finally:
        if session and (files := session.written_files()):
            print(f"\nSaved in {out}: {listed(_move_files(files, out))}.")
        # If a file could not be moved, this line is not reached, and the file stays in the copy.
        shutil.rmtree(scratch, ignore_errors=True)
    print(server.summary() if server else "Every call of runpf went to MATPOWER's own.")
    return not (server and server.disagreement)


def _read_script(file: str) -> UserCode:
    path = find_file(file, Path()) or find_file(f"{file}.m", Path())
    if path is None:
        raise InputError(f"there is no file '{file}' in {Path.cwd()}. Correct the path.")
    if path.suffix != ".m":
        raise InputError(f"{path} is no .m file. Name the script that starts your study.")
    code = UserCode.read(path, matpower_functions())
    signature = code.signature()
    if is_class(code.sources[code.file]):
        raise InputError(f"{path} is a class. Name the script that starts your study.")
    if signature:
        notice(f"{path} is a function. It is called without arguments, and leaves no variables.")
    return code


def _show(text: str) -> None:
    sys.stdout.write(text)
    sys.stdout.flush()


def _move_files(files: dict[Path, Path], out: Path) -> list[str]:
    """Move files to their names under `out`. A different file there goes to a folder earlier-N."""
    if variables := files.pop(Path(_SAVED_AS), None):
        if own := files.pop(Path(_WORKSPACE), None):
            files[Path(f"own-{_WORKSPACE}")] = own
        files[Path(_WORKSPACE)] = variables
    earlier = next(p for n in itertools.count(1) if not (p := out / f"earlier-{n}").exists())
    for name, file in files.items():
        target = out / name
        try:
            if target.is_file() and not filecmp.cmp(target, file, shallow=False):
                (earlier / name).parent.mkdir(parents=True, exist_ok=True)
                target.replace(earlier / name)
            target.parent.mkdir(parents=True, exist_ok=True)
            file.replace(target)
        except OSError as error:
            raise write_failure(target, error) from None
    if earlier.exists():
        notice(f"The files of an earlier run were moved to {earlier}.")
    return sorted(name.as_posix() for name in files)
