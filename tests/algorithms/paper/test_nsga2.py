import moocore
import numpy as np
import pandas as pd
from helpers import run_small
from hypothesis import given
from hypothesis import strategies as st

from matbridge.algorithms.paper.nsga2 import Nsga2, survivors
from matbridge.algorithms.search import Budget, Search
from matbridge.optimization import Fitness


def test_a_trials_rows_are_the_ends_of_its_front():
    keys = {"problem": {"case": "case9"}, "objectives": ["fuel", "loss"], "scenarios": None}
    pareto = [{"name": "nsga2", "pareto": True}]
    trials = run_small(**keys, algorithms=pareto, population=20, generations=60).trials
    ends = pd.read_csv("out/front.csv").groupby("trial")[["fuel", "loss"]].min()
    assert trials["success"].all()
    costs = trials.pivot(index="trial", columns="objective", values="cost")
    np.testing.assert_allclose(costs[["fuel", "loss"]], ends, rtol=1e-9)


class WholeNumbers:
    """The two objectives are x and 9 - x, where x is rounded before it is solved."""

    lower = np.zeros(1)
    upper = np.full(1, 9.0)
    objectives = ("up", "down")
    flows_per_candidate = 1
    evaluations_per_candidate = 1

    def evaluate(self, points, with_constraints):
        solved = points.round()
        zeros = np.zeros(len(points))
        cost = np.vstack([solved.T, 9 - solved.T])
        return Fitness(solved, cost, cost, zeros, zeros == 0)


def test_a_front_holds_the_points_that_were_solved():
    search = Search(WholeNumbers(), Budget(20, 5, None), [np.random.default_rng(1)])
    Nsga2(pareto=True).run(search)
    (front,) = search.fronts
    assert len(front) > 3
    assert front[:, 2].tolist() == front[:, 0].tolist()


def test_children_and_mutants_are_rounded_as_in_matlab():
    assert Nsga2().evaluations_per_generation(30) == 22 + 12  # 10.5 pairs become 11
    assert Nsga2(crossover=0, mutants=0.25).evaluations_per_generation(10) == 3
    assert Nsga2().evaluations_per_generation(100) == 70 + 40


@given(st.lists(st.tuples(st.integers(0, 5), st.integers(0, 5)), min_size=2, max_size=15))
def test_a_front_is_one_deeper_than_the_deepest_that_dominates_it(points):
    """NSGA-II relies on ranks that count from 0, and that are equal for equal points."""
    fronts = moocore.pareto_rank(np.array(points, dtype=float))
    for point, front in zip(points, fronts, strict=True):
        above = [
            depth
            for other, depth in zip(points, fronts, strict=True)
            if other != point and other[0] <= point[0] and other[1] <= point[1]
        ]
        assert front == max(above, default=-1) + 1


def test_crowding_keeps_the_ends_and_the_least_crowded():
    first = np.array([0, 1, 1.1, 6, 10])
    assert sorted(survivors(np.array([first, 10 - first]), 3)) == [0, 3, 4]
