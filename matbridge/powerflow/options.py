"""The mpoption settings that the Python engines use."""

from collections.abc import Mapping
from dataclasses import dataclass

from matbridge.errors import InputError, listed, notice

_USED_OPTIONS = ("pf.tol", "pf.nr.max_it", "pf.enforce_q_lims")


@dataclass(frozen=True)
class NewtonOptions:
    """MATPOWER's pf.tol (in p.u.), pf.nr.max_it and pf.enforce_q_lims."""

    tolerance: float = 1e-8
    max_iterations: int = 10
    q_limits: int = 0
    """0 ignores Q limits. 1 enforces all violated limits at once, and 2 the worst one first."""

    @property
    def is_tight(self) -> bool:
        """Return whether any point within the tolerance can replace the point where runpf stops."""
        return self.tolerance <= NewtonOptions.tolerance

    @classmethod
    def of(cls, options: Mapping[str, float | str]) -> "NewtonOptions":
        """Read and check these settings in a mapping from mpoption names to values."""
        tolerance = options.get("pf.tol", cls.tolerance)
        iterations = options.get("pf.nr.max_it", cls.max_iterations)
        q_limits = options.get("pf.enforce_q_lims", cls.q_limits)
        if isinstance(tolerance, str) or not 0 < tolerance < 1:
            raise InputError(f"mpoption pf.tol is {tolerance}. Give a small number, such as 1e-8.")
        if iterations not in range(1, 10_001):
            raise InputError(f"mpoption pf.nr.max_it is {iterations}. Give 1 to 10000.")
        if q_limits not in (0, 1, 2):
            raise InputError(f"mpoption pf.enforce_q_lims is {q_limits}. Give 0, 1 or 2.")
        return cls(tolerance, int(iterations), int(q_limits))


def announce_unused_options(options: Mapping[str, float | str], engine: str) -> None:
    if others := [name for name in options if name not in _USED_OPTIONS]:
        notice(
            f"The {engine} engine does not use the mpoption {listed(others)}; only MATPOWER does. "
            f"It follows {listed(_USED_OPTIONS)}."
        )
