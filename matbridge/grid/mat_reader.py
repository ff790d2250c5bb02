"""Reading cases from .mat files, as MATLAB and Octave save them."""

import gzip
import io
import warnings
import zlib
from pathlib import Path
from typing import Any

from scipy.io import loadmat

from matbridge.errors import InputError, listed
from matbridge.files.text import MEGABYTE, read_bytes
from matbridge.grid.octave_text import is_octave_text, parse_octave_text

RESAVE = "In MATLAB or Octave, load it and run: save('case.mat', 'mpc', '-v7')"
# By the place and bytes of their signatures.
_READ_BY_OCTAVE = {
    (512, b"\x89HDF\r\n"): "a MAT-file of version 7.3 (HDF5)",
    (0, b"\x89HDF\r\n"): "an HDF5 file",
    (0, b"Octave-1-"): "in Octave's binary format",
}


def read_mat_bytes(path: Path, limit: int) -> bytes:
    """Unpacked, where it was saved with -zip."""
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
    forms = (form for (at, sign), form in _READ_BY_OCTAVE.items() if data.startswith(sign, at))
    return next(forms, None)


def parse_mat(data: bytes, path: Path) -> dict[str, Any]:
    """The fields of the struct in the file, or its loose matrices."""
    try:
        with warnings.catch_warnings(action="error"):
            if is_octave_text(data) and not data.startswith(b"MATLAB"):
                variables = parse_octave_text(data)
            else:
                variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception:  # either reader raises many kinds on a damaged file
        raise InputError(f"{path}: damaged, or not saved by MATLAB or Octave. {RESAVE}") from None
    cases = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if "mpc" in cases or len(cases) == 1:
        return dict(variables["mpc" if "mpc" in cases else cases[0]])
    if cases:
        raise InputError(f"{path}: holds several cases ({listed(cases)}). Name one of them mpc.")
    return variables
