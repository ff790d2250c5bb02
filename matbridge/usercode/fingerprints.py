"""Digests that change when what a user's function computes may have."""

import ast
import hashlib
import inspect
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from matbridge.files.text import find_file
from matbridge.usercode.import_scope import is_library


def data_digests(source: str, folder: Path) -> dict[str, str]:
    """Of the files beside a source, other than code, whose names stand in it as text."""
    constants = (n.value for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Constant))
    names = {text for text in constants if isinstance(text, str) and not text.endswith(".py")}
    files = {name: path for name in sorted(names) if (path := find_file(name, folder))}
    return {name: _digest(path.read_bytes()) for name, path in files.items()}


def digest_of(function: Any) -> str:
    """Of a callable's code and all that it refers to, free of addresses and line numbers."""
    return _digest(_described(function, {}).encode())


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()[:12]


def _described(value: Any, seen: dict[int, Any]) -> str:
    if (parts := _parts(value)) is None:
        return re.sub(r" at 0x\w+| from '.*'", "", repr(value))
    if id(value) in seen:
        return "again"
    seen[id(value)] = value  # kept, so that no other object gets its id
    return f"({' '.join(_described(part, seen) for part in parts)})"


def _parts(value: Any) -> list[Any] | None:
    """None where its repr says all, or where it belongs to a library."""
    if inspect.iscode(value):
        return [value.co_code, *value.co_names, *value.co_consts]
    if inspect.isfunction(value) and not is_library(value.__code__.co_filename):
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        named = [value.__globals__.get(name) for name in _names(value.__code__)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *cells, *named]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, pd.Series | pd.DataFrame):
        return [value.to_csv()]
    if isinstance(value, np.ndarray):
        return [str(value.tolist())]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, Mapping | list | tuple):
        return list(value.items() if isinstance(value, Mapping) else value)
    if hasattr(value, "__dict__") and not (inspect.ismodule(value) or inspect.isroutine(value)):
        kind = value if inspect.isclass(value) else type(value)
        methods = [f for f in vars(kind).values() if inspect.isfunction(f)]
        return [kind.__name__, *methods, None if value is kind else vars(value)]
    return None


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _names(inner)
