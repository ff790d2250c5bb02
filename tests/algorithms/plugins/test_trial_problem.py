"""Every evaluation of a plug-in is charged and stopped at the budget, or refused."""

import os
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from helpers import run_small, write

import matbridge
from matbridge.algorithms.plugins.python_plugin import Plugin
from matbridge.algorithms.plugins.trial_problem import TrialProblem
from matbridge.algorithms.search import Budget, Search
from matbridge.optimization import Fitness

BODY = """
import concurrent.futures, copy, multiprocessing, multiprocessing.pool, pickle, threading
def solve(x):
    return shared(x)
def search(problem, rng):
    global shared
    shared = problem
    points = rng.uniform(problem.lower, problem.upper, (100, len(problem.names)))
    {}
"""
KEYS = {"problem": {"case": "case9"}, "scenarios": None, "engine": "scipy", "trials": 1}
KEYS |= {"algorithms": "mine.py", "generations": None, "evaluations": 20}


@pytest.mark.parametrize(
    "line",
    [
        "[copy.deepcopy({'held': problem})['held'](x) for x in points]",
        "[copy.copy(problem)(x) for x in points]",
        "list(concurrent.futures.ThreadPoolExecutor(4).map(problem, points))",
        "with multiprocessing.pool.ThreadPool(4) as p: p.map_async(problem, points).get(20)",
    ],
)
def test_copies_and_threads_share_one_budget(line, caplog):
    write("mine.py", BODY.format(line))
    assert run_small(**KEYS).trials["evaluations"].tolist() == [20]
    assert "overspent its budget of 20" in caplog.text


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("pickle.dumps(problem)", "cannot be pickled"),
        (
            "with multiprocessing.get_context('fork').Pool(1) as p: p.map(problem, points)",
            "pickled",
        ),
        ("with multiprocessing.get_context('fork').Pool(1) as p: p.map(solve, points)", "a fork"),
    ],
)
def test_other_processes_are_refused(line, message):
    if "fork" in line and os.name != "posix":
        pytest.skip("Windows cannot fork")
    write("mine.py", BODY.format(line))
    with pytest.raises(matbridge.InputError, match=rf"mine\.py, line [49]: .*{message}.*--workers"):
        run_small(**KEYS)


class Bowl:
    """A problem in which a candidate takes three power flows."""

    names = ("x",)
    objectives = ("f",)
    lower = np.zeros(1)
    upper = np.ones(1)
    flows_per_candidate = 3
    evaluations_per_candidate = 3

    def evaluate(self, points, with_constraints=False):
        cost = points.T.copy()
        none = np.zeros(len(points))
        return Fitness(points, cost, cost, none, none == 0)


def search(seed=1):
    return Search(Bowl(), Budget(2, None, 61), [np.random.default_rng(seed)])


def test_budget_and_remaining_count_candidates():
    problem = TrialProblem(search())
    problem([[0.1], [0.2]])
    assert (problem.budget, problem.remaining) == (20, 18)


def test_trials_in_threads_keep_their_global_seeds_apart(tmp_path):
    """As on a Dask worker with several threads."""
    source = """
import random, time, numpy as np
def search(problem, rng):
    while problem.remaining:
        time.sleep(0.001)
        problem([np.random.rand() * random.random()])
"""
    plugin = Plugin.read(tmp_path / "mine.py", source, "search", {})

    def best(seed):
        plugin.run(trial := search(seed))
        return trial.best.cost[0]

    with ThreadPoolExecutor(4) as pool:
        assert list(pool.map(best, range(4))) == list(map(best, range(4)))
