"""The summands max(…) and cvar(…, level), which measure a sum of terms over the states.

The conditional value at risk at the level α is the mean of the worst share 1 − α of the states.
With the value v_s and the probability p_s of each state s (Rockafellar and Uryasev, 2000),

    cvar = min over t of  t + Σ_s p_s max(v_s − t, 0) / (1 − α).

The minimum is reached where t is the value at risk, which is the α-quantile of the values.
"""

from typing import ClassVar

import numpy as np

from matbridge.arrays import Floats, column_sums
from matbridge.problem.base.context import Context
from matbridge.problem.base.kinds import PiecewiseSmoothCost, Term
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.variables import VariableSet


class RiskMeasure(Term):
    """The conditional value at risk of a weighted sum of terms. At level 1 it is the maximum."""

    is_counted_once: ClassVar[bool] = True

    def __init__(
        self, context: Context, controls: VariableSet, terms: list[tuple[float, Term]], level: float
    ) -> None:
        super().__init__(context, controls)
        self.terms = terms
        self.level = level
        self.reads_only_monitored = all(term.reads_only_monitored for _, term in terms)
        self.user_functions = [function for _, term in terms for function in term.user_functions]
        self.jumps_at_zero = [column for _, term in terms for column in term.jumps_at_zero]
        self.discontinuities = {r: d for _, t in terms for r, d in t.discontinuities.items()}

    def terms_of_a_state(self) -> list[tuple[float, Term]]:
        total = self.context.weights.sum()
        return [(weight / total, term) for weight, term in self.terms if not term.is_counted_once]

    def by_state(self, base: BatchSolution) -> Floats:
        """Return the sum of the terms, with shape (states, candidates)."""
        values = np.zeros((len(base.weights), base.count))
        for weight, term in self.terms:
            values += weight * base.by_candidate(term.cost(base).total())
        return values

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        if self.level == 1:
            return PiecewiseSmoothCost(0.0, maxima=[self._pieces_of_maximum(solution)])
        values = self.by_state(solution)
        probabilities = self.context.probabilities
        order = values.argsort(axis=0)
        below = (probabilities[order].cumsum(axis=0) < self.level).sum(axis=0)
        candidates = np.arange(solution.count)
        value_at_risk = values[order[below.clip(max=len(values) - 1), candidates], candidates]
        # A gradient method sees each kink, because max(x, 0) = (x + |x|) / 2.
        half = (values - value_at_risk) * (probabilities[:, None] / (2 * (1 - self.level)))
        return PiecewiseSmoothCost(value_at_risk + column_sums(half), absolute=half)

    def _pieces_of_maximum(self, base: BatchSolution) -> Floats:
        """Return the states' values, or all the pieces of one term that is itself a maximum."""
        if len(self.terms) > 1 or self.terms[0][0] < 0:
            return self.by_state(base)
        weight, term = self.terms[0]
        cost = term.cost(base)
        is_maximum = len(cost.maxima) == 1 and cost.absolute is None
        return weight * base.by_candidate(
            cost.smooth + cost.maxima[0] if is_maximum else cost.total()
        )
