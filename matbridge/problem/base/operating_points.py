"""The operating points at which a candidate is evaluated, and their power flows.

A candidate is one control vector. Each of its operating points takes one power flow.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from matbridge.arrays import Bools, Floats, Ints, column_sums
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import CaseEntry
from matbridge.powerflow.results import PowerFlowResults


class CaseChanges(NamedTuple):
    """New values for some entries of the case. Many operating points can share one `entries`."""

    entries: Sequence[CaseEntry] = ()
    values: Sequence[float] | Floats = ()

    def apply(self, case: Case) -> None:
        for entry, value in zip(self.entries, self.values, strict=True):
            getattr(case, entry.table)[entry.row, entry.column] = value


class States(NamedTuple):
    """What a profile says of its rows, which are the states. A plain problem has one state."""

    columns: Mapping[str, Floats] = MappingProxyType({})
    """By name, a value for each state, such as "load_percent" or "pv"."""
    are_weighted: bool = False
    """False for one state, and for a plain day of hours."""
    have_probabilities: bool = False
    """True if the weights are probabilities. Otherwise they are the lengths of periods in hours."""
    chance: float = 0
    """The share of the total weight that the states which break a limit may have."""


class OperatingPoint(NamedTuple):
    """One condition of the network, such as the third hour of a day with branch 6 out."""

    label: str = ""
    """Its name in messages, such as "in hour 3"."""
    tag: str = ""
    """Its name in file names and in the names of variables, such as "h3"."""
    period: int = 0
    """The index of its state, from 0. In a time series, ramps and storage link it to the next."""
    decision: int = 0
    """The set of control values that it uses, from 0. Several points may share one."""
    weight: float = 1
    """The factor on its cost in the objective. It is 0 after a contingency."""
    changes: CaseChanges = CaseChanges()
    """The values that are written into the case before the controls are applied."""
    rating_factor: float = 1
    rating_column: int = c.RATE_A
    is_base_case: bool = True
    """False for a contingency, which has no cost. The base cases come before the contingencies."""

    def ratings(self, case: Case) -> Floats:
        """Return each branch's rating at this point, in MVA. As in MATPOWER, 0 is no limit."""
        return np.abs(case.branch[:, self.rating_column]) * self.rating_factor


@dataclass(slots=True)
class BatchSolution:
    """A batch of candidates with their power flows, from which terms and constraints are computed.

    The power flows of all candidates at the first operating point come first, then those at the
    second, and so on. So `flows["vm"]` has the shape (buses, operating points × candidates).
    """

    points: Floats
    """The control vectors, with shape (candidates, variables)."""
    inputs: Floats
    """The values written into the case, with shape (power flows, case entries)."""
    flows: PowerFlowResults
    weights: Floats
    """The weight of each base case."""

    @property
    def count(self) -> int:
        """Return the number of candidates."""
        return len(self.points)

    def base_cases(self) -> "BatchSolution":
        """Return the solution without the contingencies."""
        kept = len(self.weights) * self.count
        if kept == len(self.inputs):
            return self
        first = replace(
            self.flows,
            table=self.flows.table[:, :kept],
            converged=self.flows.converged[:kept],
            iterations=self.flows.iterations[:kept],
            islanded=self.flows.islanded[:kept],
        )
        return BatchSolution(self.points, self.inputs[:kept], first, self.weights)

    def by_candidate(self, values: np.ndarray) -> np.ndarray:
        """Reshape (elements, power flows) to (elements × operating points, candidates)."""
        return values.reshape(-1, self.count)

    def weighted_sum(self, costs: Floats) -> Floats:
        """Return each candidate's cost, given a cost for each power flow of the base cases."""
        return column_sums(self.weights[:, None] * self.by_candidate(costs))

    def _flows_of(self, candidates: Bools) -> Ints:
        return np.flatnonzero(np.resize(candidates, len(self.inputs)))

    def replace(self, candidates: Bools, others: "BatchSolution") -> None:
        """Overwrite the marked candidates with the candidates of `others`."""
        flows = self._flows_of(candidates)
        self.points[candidates] = others.points
        self.inputs[flows] = others.inputs
        self.flows.replace(flows, others.flows)

    def discard(self, candidates: Bools) -> None:
        """Treat the power flows of the marked candidates as diverged."""
        flows = self._flows_of(candidates)
        self.flows.table[:, flows] = np.nan
        self.flows.converged[flows] = False
