"""Arguments of a call, which go as a MAT file, and its result, which comes as a row of numbers.

A dict is a struct, a tuple a cell, a vector a row, and every number a double. What comes back is
dicts, lists for cells and struct arrays, text, and arrays of doubles that keep their dimensions.
"""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from matbridge.arrays import Floats
from matbridge.files.mat_writer import mat_file

_REAL, _COMPLEX, _TEXT, _CELL, _STRUCT = range(1, 6)


def as_bytes(text: str | Path) -> Any:
    """Text for `char()` in Octave. MAT files do not carry accents faithfully, but bytes."""
    return np.frombuffer(os.fsencode(text), dtype=np.uint8).astype(float)


def as_text(codes: Any) -> str:
    return np.asarray(codes).astype(np.uint8).tobytes().decode(errors="replace")


def encoded(values: Sequence[Any]) -> bytes:
    """A variable for each, with names that sort in their order."""
    variables = {f"v{index:04}": _for_octave(value) for index, value in enumerate(values)}
    return mat_file(variables, compressed=False)


def _for_octave(value: Any) -> Any:
    if isinstance(value, str):
        return value
    if isinstance(value, dict):
        return {key: _for_octave(item) for key, item in value.items()}
    if isinstance(value, tuple) or (isinstance(value, list) and not all(map(_is_number, value))):
        return [_for_octave(item) for item in value]
    array = np.asarray(np.nan if value is None else value)
    return array.reshape(0, 0) if array.shape == (0,) else array


def _is_number(item: Any) -> bool:
    return isinstance(item, int | float | complex | np.number) or (
        isinstance(item, list) and all(map(_is_number, item))
    )


def decoded(row: Floats) -> Any:
    """What `matbridge_pack.m` was given."""
    position = 0

    def take(count: float) -> Floats:
        nonlocal position
        start = position
        position = position + int(count)
        return row[start:position]

    def value() -> Any:
        kind, dimensions = take(2)
        shape = [int(length) for length in take(dimensions)]
        count = math.prod(shape)
        if kind == _CELL:
            return [value() for _ in range(count)]
        if kind == _STRUCT:
            names = as_text(take(take(1)[0])).split()
            structs = [{name: value() for name in names} for _ in range(count)]
            return structs[0] if count == 1 else structs
        array = take(count).reshape(shape, order="F")
        if kind == _COMPLEX:
            return array + 1j * take(count).reshape(shape, order="F")
        return "\n".join(map(as_text, array)) if kind == _TEXT else array

    return value()
