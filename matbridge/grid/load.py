"""Finding a case and loading it, from a name, a file or a mapping.

Python reads the files that hold only data. Octave reads .m files with code, and files in its binary
format or in HDF5. It also runs MATPOWER's converters for PSS/E and IEEE common format files.
"""

import os
import re
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any, Literal

import numpy as np

from matbridge.bridge.channel import as_bytes
from matbridge.bridge.process import OctaveLost
from matbridge.bridge.session import OctaveCallError, Session
from matbridge.bridge.settings import (
    INSTALL_OCTAVE,
    MatpowerSettings,
    find_matpower,
    find_octave,
    packaged_matpower,
)
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, UserSession
from matbridge.errors import InputError, notice, suggest
from matbridge.files.models import validate
from matbridge.files.text import MEGABYTE, find_file, read_text, resolve_path, shipped_folder
from matbridge.files.workbook import is_workbook
from matbridge.files.yaml_reader import Document
from matbridge.grid.case import Case
from matbridge.grid.converters import is_common_format, read_common_format, read_psse
from matbridge.grid.feeder_reader import FeederSpec, has_feeder_header, read_feeder
from matbridge.grid.m_reader import ContainsCode, parse_case
from matbridge.grid.mat_reader import RESAVE, format_needing_octave, parse_mat, read_mat_bytes
from matbridge.grid.table_reader import has_case_tables, read_case_tables
from matbridge.grid.topology import Topology
from matbridge.grid.validate import build_case

MAX_BYTES = 200 * MEGABYTE
FUNCTION_FILE = re.compile(r"[A-Za-z][A-Za-z0-9_]{0,62}\.m")
# `matbridge_loadcase.m` gives this name to its copy of a case file.
_COPY_NAME = "matbridge_user_case"

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat")

CaseSource = str | Path | FeederSpec | Mapping[str, Any]
CaseFormat = Literal["m", "mat", "psse", "cdf", "tables", "feeder"]
_FORMATS: dict[str, CaseFormat] = {".m": "m", ".mat": "mat", ".raw": "psse", ".cdf": "cdf"}


def named_cases(settings: MatpowerSettings) -> dict[str, Path]:
    """Return the path of each case that can be given by name.

    For equal names, matbridge's own case wins over that of the MATPOWER in use, which wins over
    that of the packaged MATPOWER.
    """
    matpower = find_matpower(settings)
    folders = (packaged_matpower() / "data", matpower, matpower / "lib", matpower / "data")
    paths = [path for folder in folders for path in sorted(folder.glob("case*.m"))]
    paths += sorted(shipped_folder("cases").glob("*.m"))
    return {path.stem: path for path in paths if path.stem not in ("caseformat", "case_info")}


def find_case(
    name: str | Path | FeederSpec, settings: MatpowerSettings, base: Path = Path()
) -> Path:
    """Return the file of a case, or its folder of CSV files."""
    if isinstance(name, FeederSpec):
        if path := find_file(name.feeder, base):
            return path
        raise InputError(f"there is no file '{name.feeder}' in {base.resolve()}. Check the path.")
    typed = resolve_path(name, base)
    is_folder = os.path.isdir(typed)  # noqa: PTH112 (Path raises on odd names)
    if is_folder and has_case_tables(typed):
        return typed
    for suffix in ("", ".m", ".mat"):
        if path := find_file(f"{name}{suffix}", base):
            return path
    known = named_cases(settings)
    for stem, path in known.items():
        if stem.lower() == str(name).lower():
            return path
    if is_folder:
        raise InputError(
            f"'{name}' is a folder without the tables of a case. Give a file, or a folder that has "
            "bus.csv, gen.csv, branch.csv and baseMVA.csv."
        )
    raise InputError(
        f"'{name}' is neither a file in {base.resolve()} nor the name of a MATPOWER case. "
        + suggest(name, known)
    )


def case_format(path: Path) -> CaseFormat | None:
    """Return the format of a file or folder. Any single table is taken for a feeder's table."""
    suffix = path.suffix.lower()
    if path.is_dir():
        return "tables"
    if suffix in _FORMATS:
        return _FORMATS[suffix]
    if is_workbook(path):
        return "tables" if has_case_tables(path) else "feeder"
    if suffix in _TEXT_SUFFIXES:
        return "cdf" if is_common_format(read_text(path, MAX_BYTES)) else "feeder"
    return None


def load_case(source: CaseSource, settings: MatpowerSettings, base: Path = Path()) -> Case:
    """Return a checked case. Tell the user what the power flow will ignore or substitute."""
    if isinstance(source, Mapping) and "feeder" in source:
        source = validate(FeederSpec, Document.of(source, "case"))
    if isinstance(source, FeederSpec):
        case = read_feeder(find_case(source, settings, base), source.kv)
    elif isinstance(source, Mapping):
        case = build_case(source, "case")
    else:
        path = find_case(source, settings, base)
        display_name = path.name if path.stem.lower() == str(source).lower() else str(path)
        case = _read(path, display_name, settings)
    for assumption in case.assumptions:
        notice(f"{case.name}: {assumption}")
    topology = Topology(case)
    topology.require_references()
    topology.announce_substitutions()
    return case


def _read(path: Path, name: str, settings: MatpowerSettings) -> Case:
    match case_format(path):
        case "m":
            return _read_m_file(path, name, settings)
        case "mat":
            return _read_mat_file(path, name, settings)
        case "psse":
            return read_psse(read_text(path, MAX_BYTES), name, settings)
        case "cdf":
            return read_common_format(read_text(path, MAX_BYTES), name, settings)
        case "tables":
            return read_case_tables(path, name)
        case "feeder" if has_feeder_header(path):
            raise InputError(
                f"{path}: a feeder's table needs its line-to-line voltage in kV. On the command "
                "line, add it like --kv 12.66. In YAML or Python, give the case like "
                f"{{'feeder': '{path.name}', 'kv': 12.66}}."
            )
    raise InputError(
        f"{path}: not a MATPOWER case, nor another network that matbridge reads. Give a .m, .mat, "
        "PSS/E .raw or IEEE common format file; a workbook or a folder with the tables bus, gen, "
        "branch and baseMVA; or a feeder's table under the headings from, to, r_ohm, x_ohm, p_kw "
        "and q_kvar. See docs/networks.md."
    )


def _read_m_file(path: Path, name: str, settings: MatpowerSettings) -> Case:
    text = read_text(path, MAX_BYTES)
    try:
        parsed = parse_case(text, name)
    except ContainsCode as code:
        return build_case(run_case_file(path, text, name, code.line, settings), name)
    locations = {
        table: [f"{name}, line {line}" for line in lines]
        for table, lines in parsed.row_lines.items()
    }
    return build_case(parsed.fields, name, locations)


def _read_mat_file(path: Path, name: str, settings: MatpowerSettings) -> Case:
    data = read_mat_bytes(path, MAX_BYTES)
    if file_format := format_needing_octave(data):
        return build_case(load_saved_case(path, data, file_format, settings), name)
    return build_case(parse_mat(data, path), name)


class _CaseSession(UserSession):
    """An Octave session whose errors name the user's case file, and not the copy of that file."""

    def _lost_error(self, error: OctaveLost) -> Exception:
        """Return the error unchanged: loading a case can be retried, like any call to MATPOWER."""
        return error

    def _source_name(self, file: str) -> str | None:
        return self.code.file if Path(file).stem == _COPY_NAME else super()._source_name(file)


def run_case_file(
    path: Path, text: str, name: str, line: int, settings: MatpowerSettings
) -> dict[str, Any]:
    """Run a .m case file in Octave, and return its fields. The code starts at `line`."""
    excerpt = " ".join(text.split("\n")[line - 1].split())[:60]
    location = f"{name}, line {line}: '{excerpt}' is code, not plain data"
    if find_octave(settings) is None:
        raise InputError(
            f"{location}, and running it needs Octave. {INSTALL_OCTAVE} "
            "Or write the case out as data with MATPOWER's savecase."
        )
    notice(f"{location}, so Octave's loadcase runs the file.")
    code = UserCode.collect(path, text)
    text = code.translations()[code.file].text
    if not re.search(r"^\s*function\b", text, re.MULTILINE):
        text = f"function mpc = script, {text}"
    # If possible, Octave runs the original file, so that the code finds the files in its folder.
    is_unchanged = path.read_bytes().replace(b"\r\n", b"\n") == text.encode()
    if set(code.translated_files()) - {code.file}:
        source = "copies"
    else:
        source = "file" if is_unchanged and FUNCTION_FILE.fullmatch(path.name) else "text"
    try:
        return _load_in_octave(_CaseSession(code, settings), path, source, text.encode())
    except UserCodeError as error:
        reason = re.sub(rf"\S*{_COPY_NAME}(\.m)?", lambda _: path.name, str(error)).rstrip(".")
        raise InputError(f"{reason}. Octave cannot run the case, so correct the file.") from None


def load_saved_case(
    path: Path, data: bytes, file_format: str, settings: MatpowerSettings
) -> dict[str, Any]:
    """Load a saved case in Octave, and return its fields."""
    if find_octave(settings) is None:
        raise InputError(
            f"{path}: it is {file_format}, which needs Octave. {INSTALL_OCTAVE} Or: {RESAVE}"
        )
    if b"@<anonymous>" in data or b"inline function" in data:
        raise InputError(
            f"{path}: it holds an anonymous function, which Octave would evaluate on loading. "
            "Save the case without it, or in Octave's text format."
        )
    notice(f"{path}: it is {file_format}, so Octave loads the file.")
    try:
        return _load_in_octave(Session(settings), path, "saved", data)
    except OctaveCallError as refusal:
        reason = re.sub(rf"\S*{_COPY_NAME}\S*", lambda _: path.name, str(refusal))
        raise InputError(f"{path}: Octave cannot load it: {reason}. {RESAVE}") from None


def _load_in_octave(session: Session, path: Path, source: str, contents: bytes) -> dict[str, Any]:
    """Load the case, and close the session.

    The session must be new, because the file's code must leave nothing behind in an engine's
    session.
    """
    with closing(session):
        reply = session.call(
            "matbridge_loadcase",
            as_bytes(path.absolute()),
            source,
            np.frombuffer(contents, dtype=np.uint8),
        )
    return parse_mat(np.asarray(reply["saved"], dtype=np.uint8).tobytes(), path)
