"""The mpoption settings that the Python engines follow."""

from collections.abc import Mapping
from dataclasses import dataclass

from matbridge.errors import InputError, listed, notice

_FOLLOWED = ("pf.tol", "pf.nr.max_it", "pf.enforce_q_lims")
# How far past a Q limit MATPOWER lets a generator go before it converts the bus, in MVAr.
Q_LIMIT_SLACK = 5e-6


@dataclass(frozen=True)
class NewtonOptions:
    tolerance: float = 1e-8
    max_iterations: int = 10
    q_limits: int = 0
    """0: not enforced. 1: all violators are converted at once. 2: the worst first."""

    @property
    def is_tight(self) -> bool:
        """Whether any point within the tolerance can stand for the one at which runpf stops."""
        return self.tolerance <= NewtonOptions.tolerance

    @classmethod
    def of(cls, options: Mapping[str, float | str]) -> "NewtonOptions":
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


def announce_unfollowed(options: Mapping[str, float | str], engine: str) -> None:
    if others := [name for name in options if name not in _FOLLOWED]:
        notice(
            f"The {engine} engine does not use the mpoption {listed(others)}; only MATPOWER does. "
            f"It follows {listed(_FOLLOWED)}."
        )
