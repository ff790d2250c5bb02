"""One operating point of a candidate. Each takes a power flow."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Floats
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import CaseEntry


class OperatingPoint(NamedTuple):
    label: str = ""
    """How messages name it, such as: in hour 3."""
    tag: str = ""
    """How file names do, such as: h3."""
    hour: int = 0
    """Whose set of controls it is run with, from 0."""
    intact: bool = True
    """Only these have a cost. They come first, one for each hour."""
    changes: Mapping[CaseEntry, float] = {}
    """Written into the case before the controls are."""
    rating_factor: float = 1
    rating_column: int = c.RATE_A

    def ratings(self, case: Case) -> Floats:
        """Return each branch's rating in this state, in MVA. As in MATPOWER, 0 is no limit."""
        return np.abs(case.branch[:, self.rating_column]) * self.rating_factor
