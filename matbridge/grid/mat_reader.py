"""Readers of .mat case files: MATLAB's format, and the text format of Octave's `save`.

Nothing in a file is executed.
"""

import gzip
import io
import math
import re
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat
from scipy.sparse import coo_array

from matbridge.errors import InputError, listed
from matbridge.files.text import MEGABYTE, read_bytes

RESAVE = "In MATLAB or Octave, load it and run: save('case.mat', 'mpc', '-v7')"
# The formats that only Octave can read, by the offset and the bytes of their signatures.
_READ_BY_OCTAVE = {
    (512, b"\x89HDF\r\n"): "a MAT-file of version 7.3 (HDF5)",
    (0, b"\x89HDF\r\n"): "an HDF5 file",
    (0, b"Octave-1-"): "in Octave's binary format",
}
_KEYWORD = re.compile(rb"[#%] *([a-z_]+): *(.*?)\s*")
_COMPLEX = re.compile(r"\(([^,]*),([^)]*)\)")
_MAX_RANGE = 1_000_000

Keywords = dict[str, str]


def read_mat_bytes(path: Path, limit: int) -> bytes:
    """Return the file's bytes, decompressed if the file was saved with -zip."""
    data = read_bytes(path, limit)
    if data.startswith(b"\x1f\x8b"):
        try:
            data = gzip.GzipFile(fileobj=io.BytesIO(data)).read(limit + 1)
        except (OSError, EOFError, zlib.error):
            raise InputError(f"{path}: zipped, and damaged. {RESAVE}") from None
        if len(data) > limit:
            raise InputError(
                f"{path}: unpacks to more than the limit of {limit // MEGABYTE} MB. "
                "Save the case alone in it."
            )
    return data


def format_needing_octave(data: bytes) -> str | None:
    """Return a description of the file's format if only Octave can read it, and otherwise None."""
    for (offset, signature), description in _READ_BY_OCTAVE.items():
        if data.startswith(signature, offset):
            return description
    return None


def parse_mat(data: bytes, path: Path) -> dict[str, Any]:
    """Return the fields of the case struct in the file, or else all variables of the file."""
    try:
        with warnings.catch_warnings(action="error"):
            if is_octave_text(data) and not data.startswith(b"MATLAB"):
                variables = parse_octave_text(data)
            else:
                variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception:  # Both readers raise many kinds of exception for a damaged file.
        raise InputError(f"{path}: damaged, or not saved by MATLAB or Octave. {RESAVE}") from None
    cases = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if "mpc" in cases or len(cases) == 1:
        return dict(variables["mpc" if "mpc" in cases else cases[0]])
    if cases:
        raise InputError(f"{path}: holds several cases ({listed(cases)}). Name one of them mpc.")
    return variables


def is_octave_text(data: bytes) -> bool:
    return re.search(rb"^[#%] name: .*\n[#%] type: ", data[:4000], re.MULTILINE) is not None


def parse_octave_text(data: bytes) -> dict[str, Any]:
    """Return the variables in a file of Octave's text format.

    A struct becomes a dict, a cell or struct array becomes a list, and a function handle becomes
    its name. A damaged file raises ValueError, LookupError, TypeError or RecursionError.
    """
    reader = _OctaveTextReader(data.replace(b"\r\n", b"\n"))
    variables = {}
    while reader.seek_variable():
        name, value = reader.read_variable()
        variables[name] = value
    return variables


class _OctaveTextReader:
    def __init__(self, data: bytes) -> None:
        self.stream = io.BytesIO(data)

    def peek(self) -> bytes:
        line = self.stream.readline()
        self.stream.seek(-len(line), io.SEEK_CUR)
        return line

    def seek_variable(self) -> bool:
        """Move to the start of the next variable. Return False at the end of the file."""
        while (line := self.peek()) and line[2:7] != b"name:":
            self.stream.readline()
        return bool(line)

    def read_keywords(self) -> Keywords:
        """Read the '# key: value' lines, up to the data or to the next variable."""
        found: Keywords = {}
        while (line := _KEYWORD.fullmatch(self.peek())) and not (found and line[1] == b"name"):
            self.stream.readline()
            found[line[1].decode()] = line[2].decode(errors="replace")
            if line[1] == b"ndims":
                found["ndims"] = self.stream.readline().decode()
            elif line[1] == b"length":
                break
        return found

    def read_variable(self) -> tuple[str, Any]:
        if not self.seek_variable():
            raise ValueError("the file ends early")
        keys = self.read_keywords()
        return keys["name"], self.read_value(keys)

    def read_value(self, keys: Keywords) -> Any:
        kind = keys["type"].removeprefix("global ")
        if kind.endswith("string"):
            return self.read_text(keys)
        if kind == "function handle":
            return self.read_handle(keys)
        if kind == "lazy_index":  # find() returns this type, which wraps a matrix.
            return self.read_variable()[1]
        if kind == "cell":
            return self.read_cell(keys)
        if kind == "scalar struct":
            return self.read_members(keys)
        if kind in ("struct", "class"):
            members = self.read_members(keys)  # Each is a cell, with a value for each element.
            elements = zip(*members.values(), strict=True)
            structs = [dict(zip(members, values, strict=True)) for values in elements]
            return structs[0] if len(structs) == 1 else structs
        return self.read_numeric(kind, keys)

    def read_members(self, keys: Keywords) -> dict[str, Any]:
        return dict(self.read_variable() for _ in range(int(keys.get("length", 0))))

    def read_cell(self, keys: Keywords) -> list[Any]:
        return [self.read_variable()[1] for _ in range(math.prod(_shape(keys)))]

    def read_text(self, keys: Keywords) -> str:
        if "ndims" in keys:
            return self.stream.read(math.prod(_shape(keys))).decode(errors="replace")
        rows = []
        for row in range(int(keys["elements"])):
            length = int((self.read_keywords() if row else keys)["length"])
            rows.append(self.stream.read(max(length, 0) + 1)[:-1].decode(errors="replace"))
        return "\n".join(rows)

    def read_handle(self, keys: Keywords) -> str:
        name = self.stream.readline().decode(errors="replace").strip()
        if name == "@<anonymous>":
            name = self.stream.readline().decode(errors="replace").strip()
            if self.peek()[2:9] == b"length:":
                self.read_members(self.read_keywords())  # Skip the captured variables.
        elif keys.get("subtype") == "scopedfunction":
            self.read_cell(self.read_keywords())  # Skip the enclosing functions.
        return name

    def read_numeric(self, kind: str, keys: Keywords) -> Any:
        if kind.endswith("range"):
            self.stream.readline()  # Skip a comment.
        words = []
        while (line := self.peek()) and not line.startswith((b"#", b"%")):
            words += self.stream.readline().decode().split()
        values = np.array([_number(word) for word in words])
        if kind.endswith("range"):
            first, last, step = values[:3].tolist()
            count = (last - first) / step + 1 + 1e-10 if step else last
            return first + step * np.arange(int(np.clip(count, 0, _MAX_RANGE)))
        if "nnz" in keys:
            rows, columns, entries = values.reshape(-1, 3).T
            positions = (rows.real.astype(int) - 1, columns.real.astype(int) - 1)
            return coo_array((entries, positions), shape=_shape(keys))
        if "diagonal" in kind or "permutation" in kind or not keys.keys() & {"rows", "ndims"}:
            return values
        return values.reshape(_shape(keys), order="F" if "ndims" in keys else "C")


def _shape(keys: Keywords) -> tuple[int, ...]:
    sizes = keys["ndims"].split() if "ndims" in keys else (keys["rows"], keys["columns"])
    return tuple(map(int, sizes))


def _number(word: str) -> float | complex:
    if parts := _COMPLEX.fullmatch(word):
        return complex(_number(parts[1]).real, _number(parts[2]).real)
    return math.nan if word == "NA" else float(word)
