"""Writing MAT-files of version 5, as MathWorks' manual "MAT-File Format" describes them.

SciPy's savemat stores text as UTF-8, but gives its length in characters. Octave then cuts off the
end of a text that has accents. This module writes UTF-16, as MATLAB does, which both programs read
in full.
"""

import struct
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

_HEADER = b"MATLAB 5.0 MAT-file, written by matbridge".ljust(116) + bytes(8) + b"\x00\x01IM"
# These are the format's codes for the data type of an element.
_INT8 = 1
_UINT8 = 2
_INT32 = 5
_UINT32 = 6
_DOUBLE = 9
_MATRIX = 14
_COMPRESSED = 15
_UTF16 = 17
# These are its codes for the class of an array, with the flags for logical and complex arrays.
_CELL_CLASS = 1
_STRUCT_CLASS = 2
_CHAR_CLASS = 4
_DOUBLE_CLASS = 6
_LOGICAL_CLASS = 0x209
_COMPLEX_CLASS = 0x806
_FIELD_LENGTH = 64


def mat_file(variables: Mapping[str, Any], compressed: bool = True) -> bytes:
    """Return the bytes of a MAT-file that holds these variables.

    Mappings become structs. Lists, tuples and arrays of objects become cell arrays. Integers become
    doubles, because MATLAB rounds arithmetic on integers. An array of one dimension becomes a row.
    """
    matrices = [_matrix(value, name) for name, value in variables.items()]
    return _HEADER + b"".join(map(_compressed, matrices) if compressed else matrices)


def _compressed(matrix: bytes) -> bytes:
    data = zlib.compress(matrix)
    return struct.pack("<II", _COMPRESSED, len(data)) + data


def _element(data_type: int, data: bytes) -> bytes:
    """Return a data element: its type, its length, and its data padded to a multiple of 8 bytes."""
    return struct.pack("<II", data_type, len(data)) + data + bytes(-len(data) % 8)


def _matrix(value: Any, name: str = "") -> bytes:
    array_class, shape, contents = _contents(value)
    flags = _element(_UINT32, struct.pack("<II", array_class, 0))
    size = _element(_INT32, struct.pack(f"<{len(shape)}i", *shape))
    return _element(_MATRIX, flags + size + _element(_INT8, name.encode()) + contents)


def _contents(value: Any) -> tuple[int, tuple[int, ...], bytes]:
    """Return the array class, the shape and the data elements of a value."""
    if isinstance(value, str):
        text = value.encode("utf-16-le")
        return _CHAR_CLASS, (int(bool(text)), len(text) // 2), _element(_UTF16, text)
    if isinstance(value, Mapping):
        if any(len(name.encode()) >= _FIELD_LENGTH for name in value):
            raise ValueError(f"a field's name must be shorter than {_FIELD_LENGTH} bytes")
        length = struct.pack("<HHi", _INT32, 4, _FIELD_LENGTH)
        names = b"".join(name.encode().ljust(_FIELD_LENGTH, b"\0") for name in value)
        fields = b"".join(map(_matrix, value.values()))
        return _STRUCT_CLASS, (1, 1), length + _element(_INT8, names) + fields
    if isinstance(value, list | tuple):
        return _CELL_CLASS, (1, len(value)), b"".join(map(_matrix, value))
    array = np.atleast_2d(value)
    if array.dtype == object and isinstance(value, np.ndarray):
        return _CELL_CLASS, array.shape, b"".join(map(_matrix, array.ravel("F")))
    if array.dtype.kind not in "biufc":
        raise TypeError(f"a MAT-file cannot hold {value!r}")
    if array.dtype == bool:
        return _LOGICAL_CLASS, array.shape, _element(_UINT8, array.tobytes("F"))
    if np.iscomplexobj(array):
        return _COMPLEX_CLASS, array.shape, _doubles(array.real) + _doubles(array.imag)
    return _DOUBLE_CLASS, array.shape, _doubles(array)


def _doubles(array: np.ndarray) -> bytes:
    return _element(_DOUBLE, array.astype("<f8").tobytes("F"))
