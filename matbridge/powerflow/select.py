"""The choice of an engine. An engine that the user names is never replaced by another engine."""

import importlib.util
from contextlib import AbstractContextManager
from typing import Literal, get_args

from matbridge.bridge import pool
from matbridge.bridge.settings import INSTALL_OCTAVE, MatpowerSettings, find_octave
from matbridge.errors import InputError, OctaveError, notice, suggest
from matbridge.powerflow.engine import Engine, NewtonOptions, announce_unused_options
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.powerflow.scipy_engine import ScipyEngine

EngineName = Literal["auto", "matpower", "scipy", "numba"]
INSTALL_NUMBA = 'Install the extra "fast" (pip install ".[fast]" in a clone, or pip install numba).'


def has_numba() -> bool:
    return importlib.util.find_spec("numba") is not None


def resolve_engine(requested: str, settings: MatpowerSettings) -> str:
    """Return the name of the engine to use, and check that it can run on this machine."""
    name = str(requested).strip().lower()
    if name not in get_args(EngineName):
        raise InputError(f"'{requested}' is no engine. {suggest(requested, get_args(EngineName))}")
    NewtonOptions.from_mpoption(settings.options)
    if name == "auto":
        name = "matpower" if find_octave(settings) else "scipy"
        if name == "scipy":
            notice(
                "GNU Octave was not found, so the scipy engine stands in for MATPOWER. "
                + INSTALL_OCTAVE
            )
    if name == "matpower" and not find_octave(settings):
        raise OctaveError(
            f"The matpower engine needs GNU Octave, which was not found. {INSTALL_OCTAVE} "
            "Or choose --engine scipy."
        )
    if name == "numba" and not has_numba():
        raise InputError(f"The numba engine needs numba. {INSTALL_NUMBA}")
    if name != "matpower":
        announce_unused_options(settings.options, name)
    return name


def open_engine(name: str, settings: MatpowerSettings) -> Engine:
    """Open an engine by a name from `resolve_engine`. The caller must close the engine."""
    if name == "matpower":
        return MatpowerEngine(settings)
    if name == "scipy":
        return ScipyEngine(NewtonOptions.from_mpoption(settings.options))
    from matbridge.powerflow.compiled.numba_engine import NumbaEngine

    return NumbaEngine(NewtonOptions.from_mpoption(settings.options))


def borrowed_engine(name: str, settings: MatpowerSettings) -> AbstractContextManager[Engine]:
    """Lend an engine from the pool. It stays open until `pool.close_idle` is called."""
    return pool.borrowed((name, settings.model_dump_json()), lambda: open_engine(name, settings))
