"""Reading the text format of Octave's `save`, without running any of it."""

import io
import math
import re
from typing import Any

import numpy as np
from scipy.sparse import coo_array

_KEYWORD = re.compile(rb"[#%] *([a-z_]+): *(.*?)\s*")
_COMPLEX = re.compile(r"\(([^,]*),([^)]*)\)")
_MAX_RANGE = 1_000_000

Keywords = dict[str, str]


def is_octave_text(data: bytes) -> bool:
    return re.search(rb"^[#%] name: .*\n[#%] type: ", data[:4000], re.MULTILINE) is not None


def parse_octave_text(data: bytes) -> dict[str, Any]:
    """Structs become dicts, cells and struct arrays lists, and function handles their names.

    A damaged file raises ValueError, LookupError, TypeError or RecursionError.
    """
    reader = _Reader(data.replace(b"\r\n", b"\n"))
    variables = {}
    while reader.seek_variable():
        name, value = reader.variable()
        variables[name] = value
    return variables


class _Reader:
    def __init__(self, data: bytes) -> None:
        self.stream = io.BytesIO(data)

    def peek(self) -> bytes:
        line = self.stream.readline()
        self.stream.seek(-len(line), io.SEEK_CUR)
        return line

    def seek_variable(self) -> bool:
        while (line := self.peek()) and line[2:7] != b"name:":
            self.stream.readline()
        return bool(line)

    def keywords(self) -> Keywords:
        """The '# key: value' lines up to the data, or to the next variable."""
        found: Keywords = {}
        while (line := _KEYWORD.fullmatch(self.peek())) and not (found and line[1] == b"name"):
            self.stream.readline()
            found[line[1].decode()] = line[2].decode(errors="replace")
            if line[1] == b"ndims":
                found["ndims"] = self.stream.readline().decode()
            elif line[1] == b"length":
                break
        return found

    def variable(self) -> tuple[str, Any]:
        if not self.seek_variable():
            raise ValueError("the file ends early")
        keys = self.keywords()
        kind = keys["type"].removeprefix("global ")
        if kind.endswith("string"):
            return keys["name"], self.text(keys)
        if kind == "function handle":
            return keys["name"], self.handle(keys)
        if kind == "lazy_index":  # what find() returns: it wraps a matrix
            return keys["name"], self.variable()[1]
        if kind == "cell":
            return keys["name"], self.cell(keys)
        if kind in ("scalar struct", "struct", "class"):
            members = self.members(keys)
            if kind != "scalar struct":  # each member is a cell, with a value for each element
                elements = zip(*members.values(), strict=True)
                structs = [dict(zip(members, values, strict=True)) for values in elements]
                return keys["name"], structs[0] if len(structs) == 1 else structs
            return keys["name"], members
        return keys["name"], self.numeric(kind, keys)

    def members(self, keys: Keywords) -> dict[str, Any]:
        return dict(self.variable() for _ in range(int(keys.get("length", 0))))

    def cell(self, keys: Keywords) -> list[Any]:
        return [self.variable()[1] for _ in range(math.prod(_shape(keys)))]

    def text(self, keys: Keywords) -> str:
        if "ndims" in keys:
            return self.stream.read(math.prod(_shape(keys))).decode(errors="replace")
        rows = []
        for row in range(int(keys["elements"])):
            length = int((self.keywords() if row else keys)["length"])
            rows.append(self.stream.read(max(length, 0) + 1)[:-1].decode(errors="replace"))
        return "\n".join(rows)

    def handle(self, keys: Keywords) -> str:
        name = self.stream.readline().decode(errors="replace").strip()
        if name == "@<anonymous>":
            name = self.stream.readline().decode(errors="replace").strip()
            if self.peek()[2:9] == b"length:":
                self.members(self.keywords())  # the variables that it captured
        elif keys.get("subtype") == "scopedfunction":
            self.cell(self.keywords())  # the functions around it
        return name

    def numeric(self, kind: str, keys: Keywords) -> Any:
        if kind.endswith("range"):
            self.stream.readline()  # a comment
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
            places = (rows.real.astype(int) - 1, columns.real.astype(int) - 1)
            return coo_array((entries, places), shape=_shape(keys))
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
