import numpy as np
import pytest
from helpers import SEVEN

from matbridge.algorithms.registry import ALGORITHMS
from matbridge.algorithms.search import Budget, Search
from matbridge.optimization import Fitness


class ThreeOperatingPoints:
    """A slope that takes three power flows, or six where a repair solves a candidate again."""

    lower = np.zeros(2)
    upper = np.ones(2)
    objectives = ("slope",)
    flows_per_candidate = 3

    def __init__(self, repairs):
        self.evaluations_per_candidate = 6 if repairs else 3
        self.repairs = repairs
        self.flows = 0

    def evaluate(self, points, with_constraints):
        twice = points[:, 0] > 0.5 if self.repairs else None
        self.flows += 3 * (len(points) + np.count_nonzero(twice))
        cost = points.sum(axis=1)[None]
        zeros = np.zeros(len(points))
        return Fitness(points, cost, cost, zeros, zeros == 0, twice)


@pytest.mark.parametrize("repairs", [False, True])
@pytest.mark.parametrize("name", SEVEN)
def test_a_budget_counts_the_power_flows_of_every_operating_point(name, repairs):
    problem = ThreeOperatingPoints(repairs)
    search = Search(problem, Budget(10, None, 200), [np.random.default_rng(k) for k in (1, 2)])
    ALGORITHMS[name]().run(search)
    assert search.spent.sum() == problem.flows
    assert (search.spent <= 200).all()
    assert (search.spent > 200 - problem.evaluations_per_candidate).all()


def test_generations_are_charged_in_power_flows():
    search = Search(ThreeOperatingPoints(False), Budget(10, 2, None), [np.random.default_rng(1)])
    ALGORITHMS["pso"]().run(search)
    assert search.best.histories()[0][:, 0].tolist() == [30, 60, 90]
