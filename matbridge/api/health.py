"""What is installed, and whether it works."""

import importlib.util
import platform
from collections.abc import Callable
from contextlib import closing
from importlib.metadata import version

import pandas as pd

from matbridge.analysis.crosscheck import check_case
from matbridge.api.arguments import Matpower, engine_for, settings_of
from matbridge.bridge.session import CHECK_OCTAVE, Session
from matbridge.bridge.settings import (
    INSTALL_OCTAVE,
    MatpowerSettings,
    find_matpower,
    find_octave,
    packaged_matpower,
)
from matbridge.errors import MatbridgeError, OctaveError
from matbridge.grid.load import load_case
from matbridge.powerflow.compare import tabulate
from matbridge.powerflow.select import INSTALL_NUMBA, has_numba
from matbridge.version import __version__

_CASE = "case_ieee30"


def doctor(*, matpower: Matpower = None) -> pd.DataFrame:
    """Check Octave, MATPOWER, the engines and Dask.

    Args:
        matpower: The keys of an experiment's `matpower` section.

    Returns:
        A row per `part`, with a `status` of ok, absent (it is optional) or FAILED, and a `detail`.

    Example:
        >>> matbridge.doctor().set_index("part").loc["MATPOWER", "status"]
        'ok'
    """
    settings = settings_of(matpower)
    rows = [("matbridge", "ok", f"{__version__} on Python {platform.python_version()}")]

    def check(part: str, probe: Callable[[], str]) -> bool:
        try:
            rows.append((part, "ok", probe()))
        except MatbridgeError as error:
            rows.append((part, "FAILED", str(error)))
        return rows[-1][1] == "ok"

    octave = check("Octave", lambda: _octave(settings))
    if check("MATPOWER", lambda: str(find_matpower(settings))):
        reference_name = "matpower" if octave else "scipy"
        check("scipy engine", lambda: _agreement("scipy", reference_name, settings))
        if has_numba():
            check("numba engine", lambda: _agreement("numba", reference_name, settings))
    if not has_numba():
        rows.append(("numba engine", "absent", INSTALL_NUMBA))
    if importlib.util.find_spec("distributed"):
        rows.append(("Dask", "ok", version("distributed")))
    else:
        rows.append(("Dask", "absent", 'Only --scheduler needs it: the extra "cluster".'))
    return pd.DataFrame(rows, columns=["part", "status", "detail"])


def _octave(settings: MatpowerSettings) -> str:
    """Start it, with the packaged MATPOWER so that a fault of another is not blamed on it."""
    if not (executable := find_octave(settings)):
        raise OctaveError(f"Not found. {INSTALL_OCTAVE}")
    plain = settings.model_copy(update={"folder": str(packaged_matpower())})
    try:
        with closing(Session(plain)) as session:
            return f"{executable}, version {session.versions()['octave']}"
    except OctaveError as error:
        remedy = "Start it yourself to see what it needs, or name another with --octave."
        raise OctaveError(str(error).replace(CHECK_OCTAVE, remedy)) from None


def _agreement(name: str, reference_name: str, settings: MatpowerSettings) -> str:
    with engine_for(reference_name, settings) as reference, engine_for(name, settings) as engine:
        table = tabulate(list(check_case(load_case(_CASE, settings), None, reference, [engine])))
        versions = reference.versions()
    if not table["agrees"].all() or len(table) == 1:
        raise MatbridgeError(
            f"It differs from {reference_name}. See 'matbridge crosscheck {_CASE}'."
        )
    if reference_name != "matpower":
        return f"solves {_CASE}"
    return f"agrees on {_CASE} with MATPOWER {versions['matpower']} in Octave {versions['octave']}"
