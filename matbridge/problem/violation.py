"""A broken limit, as a record. It becomes text only when it is printed."""

import math
from typing import NamedTuple

_PREPOSITIONS = {"bus": "at", "branch": "on"}


class Violation(NamedTuple):
    limit: str
    """The quantity, such as Vm. Without a size, the whole reason why there is no cost."""
    element: str = ""
    bound: str = ""
    """Such as: above 1.05."""
    state: str = ""
    size: float = math.inf
    unit: str = ""
    base: float = 1
    """How much of the unit makes one per unit."""

    @property
    def per_unit(self) -> float:
        return self.size / self.base

    def __str__(self) -> str:
        preposition = self.element and _PREPOSITIONS.get(self.element.split()[0], "of")
        size = f"by {self.size:.4g} {self.unit}" if math.isfinite(self.size) else ""
        words = (self.limit, preposition, self.element, self.bound, self.state, size)
        return " ".join(filter(None, words)).strip()
