"""Optimal power flow by Python metaheuristics, checked by MATPOWER in GNU Octave.

The names in `__all__` are the public API (docs/api.md). Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from matbridge.errors import InputError, MatbridgeError, OctaveError
from matbridge.version import __version__ as __version__

if TYPE_CHECKING:
    from matbridge.api.diagnostics import crosscheck, doctor
    from matbridge.api.lower_bounds import bound
    from matbridge.api.power_flows import PowerFlow, power_flow
    from matbridge.api.problems import Problem, evaluate, load_problem
    from matbridge.api.results import Results, load_results
    from matbridge.api.running import run

__all__ = [
    "InputError",
    "MatbridgeError",
    "OctaveError",
    "PowerFlow",
    "Problem",
    "Results",
    "bound",
    "crosscheck",
    "doctor",
    "evaluate",
    "load_problem",
    "load_results",
    "power_flow",
    "run",
]

# These modules of `api` are imported on first use, so that the command line starts quickly.
_MODULES = {
    "diagnostics": ("crosscheck", "doctor"),
    "power_flows": ("PowerFlow", "power_flow"),
    "lower_bounds": ("bound",),
    "problems": ("Problem", "evaluate", "load_problem"),
    "results": ("Results", "load_results"),
    "running": ("run",),
}


def __getattr__(name: str) -> Any:
    for module, names in _MODULES.items():
        if name in names:
            return getattr(import_module(f"matbridge.api.{module}"), name)
    raise AttributeError(f"module 'matbridge' has no attribute '{name}'")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
