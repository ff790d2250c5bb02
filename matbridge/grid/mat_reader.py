"""Reading cases from .mat files."""

import io
import warnings
from pathlib import Path
from typing import Any

from scipy.io import loadmat
from scipy.sparse import issparse

from matbridge.errors import InputError, listed

_RESAVE = "In MATLAB or Octave, load it and run: save('case.mat', 'mpc', '-v7')"


def parse_mat(data: bytes, path: Path) -> dict[str, Any]:
    """The fields of the struct in the file, or its loose matrices."""
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(f"{path}: a MAT-file of version 7.3 (HDF5) cannot be read. {_RESAVE}")
    try:
        with warnings.catch_warnings(action="error"):
            variables = loadmat(io.BytesIO(data), simplify_cells=True)
    except Exception:  # SciPy raises many kinds on a damaged file
        raise InputError(
            f"{path}: damaged, or not a MAT-file of version 5 to 7. {_RESAVE}"
        ) from None
    cases = [key for key, value in variables.items() if isinstance(value, dict) and "bus" in value]
    if "mpc" in cases or len(cases) == 1:
        variables = variables["mpc" if "mpc" in cases else cases[0]]
    elif cases:
        raise InputError(f"{path}: holds several cases ({listed(cases)}). Name one of them mpc.")
    return {key: value.toarray() if issparse(value) else value for key, value in variables.items()}
