"""The algorithms' update rules, checked on the candidates that they evaluate."""

import numpy as np
import pytest
from helpers import SEVEN
from hypothesis import given
from hypothesis import strategies as st

from matbridge.algorithms.backend import NumpyBackend, resample_if_outside
from matbridge.algorithms.base import all_individuals, draw_partners
from matbridge.algorithms.numba_backend import NumbaBackend
from matbridge.algorithms.paper.abc import _roulette
from matbridge.algorithms.paper.agdea import _Ranking
from matbridge.algorithms.paper.bbo import donor_ranks, emigration_wheel
from matbridge.algorithms.registry import ALGORITHMS
from matbridge.algorithms.search import Budget, Search
from matbridge.optimization import Fitness
from matbridge.powerflow.compiled.caching import compiled

ASYNCHRONOUS = ["abc", "agdea", "deab", "dea", "pso"]


class Bowl:
    """A sphere off the centre of its box. It keeps every batch that it is given."""

    lower = np.array([-4.0, 0, 10, -1])
    upper = np.array([6.0, 1, 30, 1])
    objectives = ("bowl",)
    flows_per_candidate = 1
    evaluations_per_candidate = 1

    def __init__(self):
        self.batches = []

    def cost(self, points):
        return (((points - self.lower) / (self.upper - self.lower) - 0.3) ** 2).sum(axis=-1)

    def evaluate(self, points, with_constraints=False):
        self.batches.append(points.copy())
        cost = self.cost(points)[None]
        zeros = np.zeros(len(points))
        return Fitness(points, cost, cost, zeros, zeros == 0)


def new_search(seeds, size=10, generations=8, evaluations=None, backend=None, kind=np.random.SFC64):
    budget = Budget(size, None if evaluations else generations, evaluations)
    return Search(Bowl(), budget, [np.random.Generator(kind(s)) for s in seeds], backend=backend)


def searched(name, seeds, parameters=None, **budget):
    search = new_search(seeds, **budget)
    ALGORITHMS[name](**parameters or {}).run(search)
    return search


@pytest.mark.parametrize("name", SEVEN)
def test_each_finds_the_minimum_within_the_bounds(name):
    search = searched(name, [1, 2], size=20, generations=100)
    seen = np.vstack(search.problem.batches)
    assert ((seen >= Bowl.lower) & (seen <= Bowl.upper)).all()
    assert search.best.cost.max() < 1e-4
    assert search.best.cost.min() == search.problem.cost(seen).min()


@pytest.mark.parametrize("evaluations", [None, 137])
@pytest.mark.parametrize("name", SEVEN)
def test_a_trial_is_the_same_alone_and_in_lockstep(name, evaluations):
    parameters = {"limit": 0.1} if name == "abc" else None  # so that scouts fly
    together = searched(name, [1, 2, 3], parameters, evaluations=evaluations).best
    alone = searched(name, [2], parameters, evaluations=evaluations).best
    assert together.point[1].tolist() == alone.point[0].tolist()
    assert together.histories()[1].tolist() == alone.histories()[0].tolist()
    assert len(set(together.cost)) == 3


@pytest.mark.parametrize("evaluations", [None, 137])
@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        *[(name, {}) for name in SEVEN],
        *[(name, {"updating": "deferred"}) for name in ASYNCHRONOUS],
        ("abc", {"limit": 0.1}),
        ("agdea", {"F": 1, "CR": 0.5}),
    ],
)
def test_compiled_steps_try_the_very_same_points(name, parameters, evaluations):
    plain, fast = (
        searched(name, [1, 2, 3], parameters, evaluations=evaluations, backend=backend)
        for backend in (NumpyBackend(), NumbaBackend(compiled))
    )
    assert np.array_equal(np.vstack(plain.problem.batches), np.vstack(fast.problem.batches))
    assert np.array_equal(plain.best.point, fast.best.point)


@pytest.mark.parametrize("kind", [np.random.SFC64, np.random.PCG64])
def test_compiled_draws_are_those_of_the_streams_and_advance_them(kind):
    search = new_search([7, 8], backend=NumbaBackend(compiled), kind=kind)
    first = search.random(3, 5)
    between = search.streams[1].random(2)
    last = search.random(4)
    drawn = [*first[:, 1].ravel(), *between, *last[:, 1]]
    assert drawn == np.random.Generator(kind(8)).random(21).tolist()


@pytest.mark.parametrize("name", SEVEN)
def test_the_exact_evaluator_gives_the_results_and_changes_no_move(name):
    class Stricter(Bowl):
        def cost(self, points):
            cost = super().cost(points)
            return np.where(cost < 1e-3, 1, cost + 1e-9)

    alone = searched(name, [1, 2], size=20, generations=60)
    streams = [np.random.Generator(np.random.SFC64(seed)) for seed in (1, 2)]
    checked = Search(Bowl(), alone.budget, streams, exact_evaluator=Stricter())
    ALGORITHMS[name]().run(checked)
    assert np.array_equal(checked.best.point, alone.best.point)
    assert checked.spent.tolist() == alone.spent.tolist()
    (result,) = checked.incumbents
    assert result.cost.tolist() == Stricter().cost(result.point).tolist()
    for cost, history in zip(result.cost, alone.best.histories(), strict=True):
        assert alone.best.cost.max() < 1e-3 < cost == history[history[:, 1] >= 1e-3, 1].min() + 1e-9


def test_onlookers_choose_sources_by_their_fitness():
    fitness = np.tile([[1.0], [2], [3], [6], [3]], 4000)
    visited = _roulette(new_search(range(4000), size=5), fitness)
    chances = np.exp(-fitness[:, 0] / 3)
    assert np.bincount(visited.ravel()) / 20000 == pytest.approx(chances / chances.sum(), abs=0.01)


@pytest.mark.parametrize("name", SEVEN)
def test_evaluations_per_generation_are_the_papers(name):
    search = searched(name, [1], size=100, generations=2)
    each = {"abc": 200, "nsga2": 110}.get(name, 100)
    assert search.best.histories()[0][:, 0].tolist() == [100, 100 + each, 100 + 2 * each]
    assert sum(map(len, search.problem.batches)) == search.spent[0]


@given(st.sampled_from(SEVEN), st.integers(10, 200))
def test_a_budget_in_evaluations_is_spent_exactly(name, evaluations):
    search = searched(name, [1, 2], evaluations=evaluations)
    assert search.spent.tolist() == [evaluations] * 2
    assert sum(map(len, search.problem.batches)) == 2 * evaluations


@pytest.mark.parametrize("name", ASYNCHRONOUS)
def test_immediate_moves_one_individual_and_deferred_all(name):
    for updating, batch in (("immediate", 3), ("deferred", 30)):
        search = searched(name, [1, 2, 3], {"updating": updating})
        assert set(map(len, search.problem.batches[1:])) == {batch}


@pytest.mark.parametrize("name", ["dea", "deab"])
def test_each_mutant_comes_from_the_population_as_it_is_by_then(name):
    def matches(child, mutant):
        outside = (mutant < Bowl.lower) | (mutant > Bowl.upper)
        return (outside | (np.abs(child - mutant) < 1e-12)).all()

    bowl = searched(name, [5], {"F": 0.01, "CR": 1}, size=5).problem
    population = bowl.batches[0]
    explained = 0
    for turn, (child,) in enumerate(bowl.batches[1:]):
        target = turn % 5
        others = [k for k in range(5) if k != target]
        best = [bowl.cost(population).argmin()]
        explained += any(
            matches(child, population[base] + 0.01 * (population[a] - population[b]))
            for a in others
            for b in set(others) - {a}
            for base in (best if name == "deab" else set(others) - {a, b})
        )
        if bowl.cost(child) < bowl.cost(population[target]):
            population[target] = child
    assert explained == 40


def test_a_particle_moves_at_most_a_tenth_of_the_range():
    path = np.vstack(searched("pso", [1]).problem.batches).reshape(-1, 10, 4)
    assert (np.abs(np.diff(path, axis=0)) / (Bowl.upper - Bowl.lower)).max() == pytest.approx(0.1)


def test_agdeas_groups_follow_every_accepted_move():
    rng = np.random.default_rng(1)
    fitness = rng.random((20, 3))
    groups = _Ranking(fitness, 4, NumpyBackend())
    for turn in range(200):
        score = rng.random(3) * fitness.max(axis=0)
        groups.update(turn % 20, score)
        np.minimum(fitness[turn % 20], score, out=fitness[turn % 20])
        held = np.take_along_axis(fitness.T, groups.order, 1)
        ordered = np.sort(fitness.T)
        for group in (slice(4), slice(4, 16), slice(16, 20)):
            assert np.array_equal(np.sort(held[:, group]), ordered[:, group])


def test_partners_are_distinct_and_uniform():
    search = new_search(range(3000), size=5)
    partners = draw_partners(search, all_individuals(search), 3)
    assert (np.diff(np.sort([all_individuals(search), *partners], axis=0), axis=0) > 0).all()
    for pick in partners[:, 2]:
        assert np.bincount(pick) / 3000 == pytest.approx([0.25, 0.25, 0, 0.25, 0.25], abs=0.03)


def test_a_redraw_is_uniform_even_from_draws_that_have_served():
    search = new_search(range(4000))
    points = search.upper + np.array([1, 0, 0, 0])
    points = resample_if_outside(points, search.random(1, 4)[0] * 0.05, *search.bounds)
    assert (points[:, 1:] == Bowl.upper[1:]).all()
    assert np.histogram(points[:, 0], 4, (-4, 6))[0] / 4000 == pytest.approx([0.25] * 4, abs=0.03)


def test_donors_follow_emigration_and_are_never_the_habitat_itself():
    donors = donor_ranks(emigration_wheel(5), (np.arange(700) + 0.5) / 700, receiver=1, size=5)
    assert np.bincount(donors, minlength=5).tolist() == [400, 0, 200, 100, 0]
