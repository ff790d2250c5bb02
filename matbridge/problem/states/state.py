"""One operating point of a candidate. Each takes a power flow."""

from collections.abc import Mapping
from typing import NamedTuple

from matbridge.powerflow.engine import Slot


class State(NamedTuple):
    label: str = ""
    """How messages name it, such as: in hour 3."""
    tag: str = ""
    """How file names do, such as: h3."""
    hour: int = 0
    """Whose set of controls it is run with, from 0."""
    intact: bool = True
    """Only these have a cost. They come first, one for each hour."""
    changes: Mapping[Slot, float] = {}
    """Written into the case before the controls are."""
    rating_factor: float = 1
