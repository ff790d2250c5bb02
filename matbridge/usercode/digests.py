"""Digests of a user's Python code and data, which show whether they have been edited."""

import ast
import inspect
import re
from collections.abc import Iterator, Mapping
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd

from matbridge.files.text import find_file, short_digest
from matbridge.usercode.local_imports import is_library


def data_digests(source: str, folder: Path) -> dict[str, str]:
    """Return a digest of each data file that a string in the source names, from `folder`."""
    constants = (n.value for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Constant))
    names = {text for text in constants if isinstance(text, str) and not text.endswith(".py")}
    files = {name: path for name in sorted(names) if (path := find_file(name, folder))}
    return {name: short_digest(path.read_bytes()) for name, path in files.items()}


def digest_of(function: Any) -> str:
    """Return a digest of a callable's code and of all that it refers to.

    Memory addresses and line numbers do not change the digest.
    """
    return short_digest(_describe(function, {}).encode())


def _describe(value: Any, seen: dict[int, Any]) -> str:
    if (parts := _digest_parts(value)) is None:
        return re.sub(r" at 0x\w+| from '.*'", "", repr(value))
    if id(value) in seen:
        return "again"
    seen[id(value)] = value  # Keeping the object stops Python from reusing its id.
    return f"({' '.join(_describe(part, seen) for part in parts)})"


def _digest_parts(value: Any) -> list[Any] | None:
    """Return the parts that define a value. Return None for library code, or if repr is enough."""
    if inspect.iscode(value):
        return [value.co_code, *value.co_names, *value.co_consts]
    if inspect.isfunction(value) and not is_library(value.__code__.co_filename):
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        referenced = [value.__globals__.get(name) for name in _referenced_names(value.__code__)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *closure, *referenced]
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
        owner = value if inspect.isclass(value) else type(value)
        methods = [f for f in vars(owner).values() if inspect.isfunction(f)]
        return [owner.__name__, *methods, None if value is owner else vars(value)]
    return None


def _referenced_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _referenced_names(inner)
