"""`Problem`, as other people's optimisers use it."""

import multiprocessing
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from helpers import NINE, small, uniform, write
from scipy.optimize import differential_evolution

import matbridge


def test_defaults_and_unused_keys_are_said(caplog):
    write("a.yaml", small(tolerance=0.01))
    matbridge.load_problem("a.yaml", scenario=20, engine="scipy")
    wide = NINE | {"controls": {"kind": "pg", "bounds": [10, 280]}}
    assert matbridge.load_problem(wide, engine="scipy").upper.tolist() == [280, 270]
    for words in ("objective f1", "its tolerance", "bounds of pg_3."):
        assert words in caplog.text


def test_labelled_values_go_by_their_labels():
    problem = matbridge.load_problem(NINE, engine="scipy")
    point = pd.Series([134, 94, 1.05, 1.04, 1.03], problem.names)
    assert problem(point[::-1]) == problem(point[::-1].to_frame().T)[0] == problem(point.tolist())
    for bad in (point[1:], "abc", [[1], [1, 2]]):
        with pytest.raises(matbridge.InputError):
            problem(bad)


def test_threads_get_the_answers_of_one(python_engine):
    problem = matbridge.load_problem("ieee30", "valve_point", engine=python_engine.name)
    rng = np.random.default_rng(1)
    batches = [uniform(problem, size, rng) for size in rng.integers(1, 40, 120)]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(problem, batches))
    assert np.hstack(together).tolist() == problem(np.vstack(batches)).tolist()


def test_a_pickled_problem_is_the_same_function():
    keys = {"engine": "numba", "constraints": "feasibility", "tolerance": 0.01}
    problem = matbridge.load_problem("castanon2024", "f2", 7, **keys)
    points = uniform(problem, 50, np.random.default_rng(1))
    assert pickle.loads(pickle.dumps(problem))(points).tolist() == problem(points).tolist()


def test_scipy_can_use_processes():
    problem = matbridge.load_problem(NINE, engine="scipy")
    keys = {"maxiter": 1, "popsize": 3, "polish": False, "updating": "deferred", "rng": 1}
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        found = differential_evolution(problem, problem.bounds, workers=pool.map, **keys)
    assert found.fun == differential_evolution(problem, problem.bounds, **keys).fun
