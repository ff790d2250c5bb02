"""GWO, WOA and L-SHADE: their update rules, schedules and budgets."""

import itertools

import numpy as np
import pytest
from scipy.stats import cauchy

from matbridge.algorithms.numba_backend import NumbaBackend
from matbridge.algorithms.registry import ALGORITHMS, canonical_name
from matbridge.algorithms.rivals import gwo, lshade
from matbridge.algorithms.search import Budget, Search
from matbridge.optimization import Fitness
from matbridge.powerflow.compiled.caching import compiled

RIVALS = ["gwo", "woa", "lshade"]
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def bowl(points):
    return ((points - 0.7) ** 2).sum(axis=1)


def plateau(points):
    return np.ones(len(points))


class Problem:
    """A function on a box. It keeps every batch, and solves twice the points that `twice` marks."""

    objectives = ("cost",)

    def __init__(self, cost=bowl, lower=(-4, 0, -1), upper=(6, 1, 1), flows=1, twice=None):
        self.cost = cost
        self.lower = np.array(lower, float)
        self.upper = np.array(upper, float)
        self.flows_per_candidate = flows
        self.evaluations_per_candidate = 2 * flows if twice else flows
        self.twice = twice
        self.batches = []

    def evaluate(self, points, with_constraints=False):
        self.batches.append(points.copy())
        cost = self.cost(points)[None]
        zeros = np.zeros(len(points))
        return Fitness(points, cost, cost, zeros, zeros == 0, self.twice and self.twice(points))


def always(points):
    return np.ones(len(points), dtype=bool)


def sometimes(points):
    return points[:, 0] > 0.7


class Script:
    """A random stream that gives the listed numbers, and then zeros."""

    def __init__(self, *numbers):
        self.numbers = itertools.chain(numbers, itertools.repeat(0))

    def random(self, shape):
        return np.fromiter(self.numbers, float, np.prod(shape)).reshape(shape)


def seeded(*seeds):
    return [np.random.Generator(np.random.SFC64(seed)) for seed in seeds]


def searched(name, problem, budget, streams, parameters=None, **options):
    search = Search(problem, budget, streams, **options)
    ALGORITHMS[name](**parameters or {}).run(search)
    return search


def test_the_usual_spellings_are_known():
    assert [canonical_name(name) for name in ("GWO", "WOA", "L-SHADE")] == RIVALS


@pytest.mark.parametrize("name", RIVALS)
def test_each_finds_the_minimum_within_the_bounds(name):
    problem = Problem(lower=(-4, 0, 0.7), upper=(6, 0.5, 0.7))
    search = searched(name, problem, Budget(20, 60, None), seeded(1, 2))
    seen = np.vstack(problem.batches)
    assert ((seen >= problem.lower) & (seen <= problem.upper)).all()
    assert search.best.cost == pytest.approx([0.2**2] * 2, abs=1e-4)


@pytest.mark.parametrize("failure", [1e15, 1e308, np.inf])
@pytest.mark.parametrize("name", RIVALS)
def test_the_smallest_population_gets_out_of_a_region_without_solutions(name, failure):
    problem = Problem(lambda x: np.where(x[:, 0] < 0.6, failure, bowl(x)), [-1], [1])
    budget = Budget(ALGORITHMS[name].min_population, 20, None)
    search = searched(name, problem, budget, seeded(*range(20)))
    assert (np.abs(np.vstack(problem.batches)) <= 1).all()
    assert np.median(search.best.cost) < 1e-2


@pytest.mark.parametrize("twice", [None, sometimes])
@pytest.mark.parametrize("budget", [Budget(20, 9, None), Budget(20, None, 617)])
@pytest.mark.parametrize("name", RIVALS)
def test_a_trial_is_the_same_alone_in_lockstep_and_compiled(name, budget, twice):
    def results(seeds, **options):
        problem = Problem(flows=2, twice=twice)
        best = searched(name, problem, budget, seeded(*seeds), **options).best
        trials = zip(best.point, best.histories(), strict=True)
        return [(point.tolist(), history.tolist()) for point, history in trials]

    alone = [results([seed])[0] for seed in (1, 2, 3)]
    assert results([1, 2, 3]) == alone
    assert results([1, 2, 3], backend=NumbaBackend(compiled)) == alone


@pytest.mark.parametrize("twice", [None, sometimes])
@pytest.mark.parametrize("budget", [Budget(20, 9, None), Budget(20, None, 617)])
@pytest.mark.parametrize("name", RIVALS)
def test_the_budget_is_spent_and_the_history_ends_with_the_result(name, budget, twice):
    problem = Problem(flows=3, twice=twice)
    progress = []
    search = searched(name, problem, budget, seeded(1, 2), on_progress=progress.append)
    assert search.evaluated.sum() == sum(map(len, problem.batches))
    if budget.generations:
        assert search.evaluated.tolist() == [200, 200]
    else:
        assert (search.spent <= 617).all()
        assert (search.spent > 617 - problem.evaluations_per_candidate).all()
    for trial, history in enumerate(search.best.histories()):
        assert history[-1].tolist() == [search.spent[trial], search.best.cost[trial], 0]
        # With repairs, GWO and WOA spend the last of their power flows in several small batches.
        if name == "lshade" or not twice:
            assert abs(len(history) - search.evaluated[trial] / 20) < 1
    assert progress == sorted(progress) and progress[0] < 0.2 and progress[-1] > 0.99


# Each of these pays for 60 candidates.
BUDGETS = [
    (Budget(10, 5, None), None),
    (Budget(10, 5, None), always),
    (Budget(10, None, 180), None),
    (Budget(10, None, 360), always),
]


@pytest.mark.parametrize(("budget", "twice"), BUDGETS)
@pytest.mark.parametrize("name", ["gwo", "woa"])
def test_a_falls_linearly_with_the_budget(name, budget, twice):
    # All start at 1, where the leaders stay. With r1 = r2 = 0, the move is x ← 1 + a x.
    problem = Problem(plateau, [0], [4], flows=3, twice=twice)
    searched(name, problem, budget, [Script(*[0.25] * 10)], {"a": 0.6})
    x = np.array(problem.batches)[:, 0, 0]
    assert (x[1:] - 1) / x[:-1] == pytest.approx([0.5, 0.4, 0.3, 0.2, 0.1])


@pytest.mark.parametrize(("budget", "twice"), BUDGETS)
def test_lshades_population_shrinks_linearly_with_the_budget(budget, twice):
    def sizes(**parameters):
        problem = Problem(flows=3, twice=twice)
        searched("lshade", problem, budget, seeded(1), parameters)
        return list(map(len, problem.batches))

    # After n candidates, the size is 10 − n / 10. The last generation gets what is left.
    assert sizes() == [10, 10, 8, 7, 7, 6, 5, 5, 2]
    assert sizes(N_min=12) == [10] * 6


def test_a_wolf_moves_to_the_mean_of_three_points_around_the_leaders():
    # The wolves at 1, 2 and 4 are the leaders. With a = 1.5, these draws give them
    # (A, C) = (0.75, 1), (−0.75, 0.5) and (−1.5, 1.5).
    script = Script(4.5 / 8, 5.5 / 8, 7.5 / 8, *[0.75, 0.5, 0.25, 0.25, 0, 0.75] * 3)
    problem = Problem(lower=[-3.5], upper=[4.5])
    searched("gwo", problem, Budget(3, 3, None), [script])
    expected = [min((1 + 2 + 11.5) / 3, 4.5), (0.25 + 2.75 + 10) / 3, (-1.25 + 4.25 + 7) / 3]
    assert problem.batches[1].ravel() == pytest.approx(expected)


def test_a_wolf_replaces_the_first_leader_that_it_beats_and_none_on_a_tie():
    leaders = np.zeros((3, 1, 1))
    leader_fitness = np.array([[10.0], [20], [30]])
    fitness = np.array([[25.0], [5], [5], [20], [40]])
    gwo._update_leaders(leaders, leader_fitness, np.arange(1.0, 6).reshape(5, 1, 1), fitness)
    assert leader_fitness.ravel().tolist() == [5, 20, 25]
    assert leaders.ravel().tolist() == [2, 0, 1]


def test_whales_encircle_spiral_and_search_one_after_the_other():
    whales = np.array([[3, 4], [1, 1], [5, 2], [-2, 3]])  # The second is the leader.
    # The share is 0.25, so A = 1.5 (2 r1 − 1) and l = 1 − 2.25 r3.
    r1 = [0.75, 0.5, 0, 0]
    r2 = [0.25, 0.5, 0.9, 0.25]
    r3 = [0, 0, 2 / 3, 0]
    p = [0.4, 0.4, 0.5, 0.4]
    random_whales = [*[0.9] * 6, 0.1, 0.6]
    script = Script(*(whales.ravel() + 8) / 16, *r1, *r2, *r3, *p, *random_whales)
    problem = Problem(lower=[-8, -8], upper=[8, 8])
    searched("woa", problem, Budget(4, 3, None), [script], {"b": 2})
    encircled = [1 - 0.75 * 2.5, 1 - 0.75 * 3.5]
    spiralled = [1 - 4 / np.e, 1 - 1 / np.e]  # l = −0.5
    # The last whale follows the first in one variable, and the third in the other.
    z = np.array([encircled[0], spiralled[1]])
    found = z + 1.5 * np.abs(0.5 * z - whales[3])
    assert problem.batches[1] == pytest.approx(np.array([encircled, [1, 1], spiralled, found]))


def lshade_generation(crossover, partners):
    """Return the draws that give four targets F = M_F and CR = M_CR = 0.5, and j_rand = 0."""
    factor_draw = (np.pi / 2) / (np.pi / 2 + np.arctan(5))
    return [*crossover * 4, *[0, factor_draw, 0.5, *partners, 0, 0] * 4]


def test_lshade_mutates_towards_a_good_individual_and_then_uses_its_archive():
    # Sorted, the individuals have 1, 2, 4 and 7 in every variable. The second one is pbest, and
    # r1 and r2 are the first and the last that are allowed. The third variable is not crossed.
    generation = lshade_generation([0.9, 0.4, 0.6], [0.9, 0, 0.99])
    next_generation = lshade_generation([0, 0, 0], [0.9, 0, 0.7])
    script = Script(*np.repeat([4, 1, 7, 2], 3) / 8, *generation, *next_generation)
    problem = Problem(lambda x: x[:, 0], [0, 0, 0], [8, 8, 8])
    searched("lshade", problem, Budget(4, 2, None), [script])
    # The mutants are −1, −1, 0 and 3. The first two go halfway from the target to the bound.
    children = [[0.5, 0.5, 1], [1, 1, 2], [0, 0, 4], [3, 3, 7]]
    assert problem.batches[1] == pytest.approx(np.array(children))
    # Now the individuals have 0, 0.5, 1 and 3. Each target was put first into the archive, which
    # is therefore 7, 1, 2, 4. The last target's r2 is the archive's third point.
    assert problem.batches[2][3, 0] == pytest.approx(3 + 0.5 * (0.5 - 3) + 0.5 * (0 - 2))


def test_lshade_stops_halfway_to_the_upper_bound_and_learns_from_its_successes():
    # A draw of 0 gives F = 1. The draw that gave F = 0.5 gives 0.995 once M_F is 1.
    first = [*[0] * 4, *[0, 0, 0.5, 0, 0, 0.9, 0, 0] * 4]
    script = Script(*np.array([7, 5, 2, 1]) / 10, *first, *lshade_generation([0], [0, 0, 0]))
    problem = Problem(lambda x: -x[:, 0], [0], [10])
    searched("lshade", problem, Budget(4, 2, None), [script])
    assert problem.batches[1].ravel() == pytest.approx([8.5, 7.5, 6, 5.5])
    factor = (problem.batches[2][3, 0] - 5.5) / (8.5 - 5.5 + 8.5 - 7.5)
    assert factor == pytest.approx(0.995, abs=1e-3)


def test_lshade_accepts_a_child_that_ties():
    generation = lshade_generation([0], [0, 0, 0])
    script = Script(*np.array([2, 4, 3, 7]) / 8, *generation, *generation)
    problem = Problem(plateau, [0], [8])
    searched("lshade", problem, Budget(4, 2, None), [script])
    # The first target is pbest, and its partners are the second and the third.
    assert problem.batches[1][:3, 0] == pytest.approx([2.5, 2.5, 1.5])
    assert problem.batches[2][0, 0] == pytest.approx(2.5 + 0.5 * (2.5 - 1.5))


def test_lshades_memory_takes_weighted_lehmer_means_in_turn():
    memory = lshade._Memory(2, 4)
    values = np.tile([[0.2], [0.6], [0.9]], 4)
    rates = values * [1, 1, 1, 0]
    fitness = np.array([[5, 1, np.inf, 5]] * 3)
    children = np.array([[2, 1, 1e15, 4], [4, 2, 7, 4], [5, np.inf, np.inf, 6]])
    improvement = lshade._improvement(fitness, children)
    memory.update(values, rates, improvement)
    # The weights are 3 : 1 in the first trial and 1 : 1 in the last two. The second has no success.
    assert memory.factor == pytest.approx(np.array([[0.4, 0.5, 0.5, 0.5], [0.5] * 4]))
    assert memory.rate[0] == pytest.approx([0.4, 0.5, 0.5, -np.inf])
    for value in (0.3, 0.8):
        memory.update(np.full((1, 4), value), np.full((1, 4), value), np.ones((1, 4)))
    assert memory.factor == pytest.approx(np.array([[0.8, 0.3, 0.8, 0.8], [0.3, 0.8, 0.3, 0.3]]))
    assert memory.draw(np.full((3, 1, 4), 0.49))[1][0, 3] == 0


def test_lshade_draws_a_positive_cauchy_f_and_a_normal_cr():
    memory = lshade._Memory(2, 1)
    memory.factor[1] = 0.2
    memory.rate[1] = 0.9
    grid = (np.arange(1000)[:, None] + 0.5) / 1000
    factor, rate = memory.draw(np.array([np.full_like(grid, 0.5), grid, grid]))
    for level in (1e-9, 0.1, 0.3, 1):
        above = cauchy.sf(level, 0.2, 0.1) / cauchy.sf(0, 0.2, 0.1)
        assert (factor >= level).mean() == pytest.approx(above, abs=1e-3)
    assert factor.max() == 1
    assert [(rate < 0.8).mean(), (rate == 1).mean()] == pytest.approx([0.159, 0.159], abs=1e-3)


def test_lshades_partners_are_distinct_and_uniform():
    trials = 4000
    uniform = np.random.default_rng(1).random((3, 5, trials))
    pbest, r1, r2 = lshade._partners(uniform, np.full(trials, 5), 0.5, np.full(trials, 2), 6)
    target = np.arange(5)[:, None]
    assert ((r1 != target) & (r2 != target) & (r2 != r1)).all()
    assert np.bincount(pbest[2]) / trials == pytest.approx([1 / 3] * 3, abs=0.03)
    assert np.bincount(r1[2]) / trials == pytest.approx([0.25, 0.25, 0, 0.25, 0.25], abs=0.03)
    chances = [0.15, 0.15, 0, 0.15, 0.15, 0, 0.2, 0.2]
    assert np.bincount(r2[2]) / trials == pytest.approx(chances, abs=0.03)


def test_every_place_of_the_archive_holds_a_random_replaced_target():
    trials = 2000
    archive = np.zeros((3, trials, 1))
    archived = np.zeros(trials, dtype=int)
    population = np.tile(np.arange(6.0)[:, None, None], (1, trials, 1))
    improvement = np.tile([[0], [1], [1], [1], [1], [1]], trials)
    uniform = np.random.default_rng(1).random((6, trials))
    lshade._add_to_archive(archive, archived, archived + 3, population, improvement, uniform)
    assert (archived == 3).all()
    assert (np.diff(np.sort(archive, axis=0), axis=0) > 0).all()
    for place in archive.astype(int):
        assert np.bincount(place.ravel()) / trials == pytest.approx([0, *[0.2] * 5], abs=0.03)


def test_the_archive_shrinks_with_the_population(monkeypatch):
    def recording(uniform, sizes, p, archived, archive_start):
        seen.append((sizes.item(), archived.item()))
        return partners(uniform, sizes, p, archived, archive_start)

    seen = []
    partners = lshade._partners
    monkeypatch.setattr(lshade, "_partners", recording)
    searched("lshade", Problem(), Budget(20, 20, None), seeded(1), {"r_arc": 2})
    assert all(archived == 2 * size for size, archived in seen[10:])
    assert seen[-1][0] == 4
