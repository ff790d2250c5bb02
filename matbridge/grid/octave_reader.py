"""Cases that only Octave can read: .m files with code, and binary or HDF5 saves."""

import re
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from matbridge.bridge.process import OctaveLost
from matbridge.bridge.session import OctaveRefusal, Session
from matbridge.bridge.settings import INSTALL_OCTAVE, MatpowerSettings, find_octave
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, UserSession
from matbridge.bridge.values import as_bytes
from matbridge.errors import InputError, notice
from matbridge.grid.mat_reader import RESAVE, parse_mat

_FUNCTION_FILE = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}\.m")
_COPY = "matbridge_user_case"


class _CaseSession(UserSession):
    """It knows the copy that `matbridge_loadcase.m` makes of a case."""

    def _lost(self, error: OctaveLost) -> Exception:
        """Reading a case can be repeated, as any call to MATPOWER is."""
        return error

    def _source_name(self, file: str) -> str | None:
        return self.code.file if Path(file).stem == _COPY else super()._source_name(file)


def run_case_file(
    path: Path, text: str, name: str, line: int, settings: MatpowerSettings
) -> dict[str, Any]:
    """`line` is where its code starts."""
    excerpt = " ".join(text.split("\n")[line - 1].split())[:60]
    place = f"{name}, line {line}: '{excerpt}' is code, not plain data"
    if find_octave(settings) is None:
        raise InputError(
            f"{place}, and running it needs Octave. {INSTALL_OCTAVE} "
            "Or write the case out as data with MATPOWER's savecase."
        )
    notice(f"{place}, so Octave's loadcase runs the file.")
    code = UserCode.collect(path, text)
    text = code.translations()[code.file].text
    if not re.search(r"^\s*function\b", text, re.MULTILINE):
        text = f"function mpc = script, {text}"
    # Octave runs the files themselves where it can, so that the code finds all that is beside it.
    as_saved = path.read_bytes().replace(b"\r\n", b"\n") == text.encode()
    if set(code.translated_files()) - {code.file}:
        source = "copies"
    else:
        source = "file" if as_saved and _FUNCTION_FILE.fullmatch(path.name) else "text"
    try:
        return _load(_CaseSession(code, settings), path, source, text.encode())
    except UserCodeError as error:
        reason = re.sub(rf"\S*{_COPY}(\.m)?", lambda _: path.name, str(error)).rstrip(".")
        raise InputError(f"{reason}. Octave cannot run the case, so correct the file.") from None


def load_saved_case(
    path: Path, data: bytes, form: str, settings: MatpowerSettings
) -> dict[str, Any]:
    if find_octave(settings) is None:
        raise InputError(f"{path}: it is {form}, which needs Octave. {INSTALL_OCTAVE} Or: {RESAVE}")
    if b"@<anonymous>" in data or b"inline function" in data:
        raise InputError(
            f"{path}: it holds an anonymous function, which Octave would evaluate on loading. "
            "Save the case without it, or in Octave's text format."
        )
    notice(f"{path}: it is {form}, so Octave loads the file.")
    try:
        return _load(Session(settings), path, "saved", data)
    except OctaveRefusal as refusal:
        reason = re.sub(rf"\S*{_COPY}\S*", lambda _: path.name, str(refusal))
        raise InputError(f"{path}: Octave cannot load it: {reason}. {RESAVE}") from None


def _load(session: Session, path: Path, source: str, contents: bytes) -> dict[str, Any]:
    """The session is new, because the file's code must leave nothing behind in an engine's."""
    with closing(session):
        reply = session.call(
            "matbridge_loadcase",
            as_bytes(path.absolute()),
            source,
            np.frombuffer(contents, dtype=np.uint8),
        )
    return parse_mat(np.asarray(reply["saved"], dtype=np.uint8).tobytes(), path)
