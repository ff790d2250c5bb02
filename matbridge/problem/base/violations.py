"""The record of a violated constraint, and the allowance for floating-point rounding."""

import math
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Floats

# In binary numbers, 130.3 − 100.3 is 30.000000000000014, which must not violate a limit of 30. The
# allowance is a few units in the last place, far less than the tolerance of any power flow.
ROUNDING = 4 * float(np.finfo(float).eps)
_PREPOSITIONS = {"bus": "at", "branch": "on"}


class Violation(NamedTuple):
    """A violation, which prints like "Vm at bus 5 above 1.05 in hour 3 by 0.01 p.u."."""

    quantity: str
    """The limited quantity, such as Vm. Without a size, it is the reason why there is no cost."""
    element: str = ""
    bound: str = ""
    """The bound in words, such as "above 1.05"."""
    when: str = ""
    """The label of the operating point."""
    size: float = math.inf
    unit: str = ""
    base: float = 1
    """The size of 1 p.u. in `unit`."""
    probability: float | None = None
    """Over weighted states, how likely it is. `when` and `size` are then those of its worst."""

    @property
    def limit(self) -> str:
        """Return the words that name the limit alone, such as "Vm at bus 5 above 1.05"."""
        return str(Violation(self.quantity, self.element, self.bound))

    @property
    def per_unit(self) -> float:
        return self.size / self.base

    def __str__(self) -> str:
        preposition = self.element and _PREPOSITIONS.get(self.element.split()[0], "of")
        size = f"by {self.size:.4g} {self.unit}" if math.isfinite(self.size) else ""
        words = [self.quantity, preposition, self.element, self.bound, self.when, size.strip()]
        if self.probability is not None:
            words.append(f"(probability {self.probability:.4g})")
        return " ".join(filter(None, words)).strip()


def rounded_onto_limits(
    values: Floats, lower: Floats | float, upper: Floats | float, magnitude: Floats
) -> Floats:
    """Return the values, with those that rounding alone puts past a limit moved onto it.

    `magnitude` is the sum of the absolute values of the numbers that each value is computed from.
    """
    allowed = np.minimum(np.maximum(values, lower), upper)
    return np.where(np.abs(values - allowed) <= ROUNDING * magnitude, allowed, values)
