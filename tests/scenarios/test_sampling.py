"""Sampling, power curves and reduction."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, run_small, write
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist

from matbridge.problem.reader import read_sampling
from matbridge.scenarios.reduction import (
    REDUCTIONS,
    backward_reduction,
    closest_pair_reduction,
    kantorovich_distance,
)


@pytest.fixture
def sampling():
    return read_sampling("castanon2024", {})


def test_the_power_curves_give_table_2(sampling):
    table = pd.read_csv(ROOT / "cases/castanon2024-scenarios.csv")
    assert sampling.wind.power(table["wind_speed"]) == pytest.approx(table["wind_mw"], abs=1e-3)
    solar = sampling.solar.power(table["irradiance"].to_numpy())
    assert solar == pytest.approx(table["solar_mw"], abs=1e-3)
    assert sampling.wind.power(np.array([2.9, 16, 25, 25.1])).tolist() == [0, 75, 75, 0]


def test_the_sample_follows_its_distributions(sampling):
    sample = sampling.draw()
    day = np.log(sample["irradiance"][sample["irradiance"] > 0])
    assert len(day) == 500
    assert (day.mean(), day.std()) == pytest.approx((5.5, 0.5), abs=0.07)
    assert sample["load_percent"].agg(["mean", "std"]).tolist() == pytest.approx([70, 10], abs=1)
    assert sample["wind_speed"].mean() == pytest.approx(9 * np.sqrt(np.pi) / 2, abs=0.4)


@pytest.mark.parametrize(("name", "tie_order"), [("paper", reversed), ("biswas", list)])
@pytest.mark.parametrize("seed", range(5))
def test_a_closest_pair_reduction_equals_its_plain_statement(seed, name, tie_order):
    points = np.random.default_rng(seed).normal(size=(40, 3)) * [1, 5, 30]
    distance = cdist(points, points)
    counts = dict.fromkeys(range(40), 1)
    while len(counts) > 6:
        pair = min(combinations(counts, 2), key=distance.__getitem__)
        deleted, receiver = sorted(tie_order(pair), key=counts.get)
        counts[receiver] += counts.pop(deleted)
    assert dict(zip(*REDUCTIONS[name](points, np.ones(40), 6), strict=True)) == counts


@pytest.mark.parametrize("reduce", [closest_pair_reduction, backward_reduction])
@pytest.mark.parametrize("seed", range(3))
def test_the_distance_is_that_of_the_best_assignment(reduce, seed):
    points = np.random.default_rng(seed).normal(size=(60, 3)) * [1, 5, 30]
    # A weight of 3 is three samples at one point.
    weights = np.random.default_rng(seed).integers(1, 1 + 2**seed, 60)
    kept, counts = reduce(points, weights / 1, 9)
    scaled = points / np.repeat(points, weights, axis=0).std(axis=0)
    costs = cdist(np.repeat(scaled, weights, axis=0), scaled[np.repeat(kept, counts.astype(int))])
    assert counts.sum() == weights.sum()
    expected = costs[linear_sum_assignment(costs)].mean()
    assert kantorovich_distance(points, weights / 7, kept, counts / 7) == pytest.approx(expected)


def test_the_command_writes_scenarios_that_a_problem_can_use(cli):
    status, out, _ = cli("scenarios", "--out", "mine.csv")
    paper, weighted = (float(line.split()[1]) for line in out.splitlines()[-2:])
    assert status == 0 and weighted < paper
    table = pd.read_csv("mine.csv")
    assert table.query("irradiance == 0")["probability"].tolist() == [0.5]
    assert table.equals(pd.read_csv(io.StringIO(cli("scenarios").out)))
    problem = {"extends": "castanon2024", "scenarios": "mine.csv"}
    trials = run_small(problem=problem, scenarios=3).trials
    assert (trials["pg_5"] <= table["wind_mw"][2]).all()
    assert cli("scenarios", "--out", "mine.csv").status == 2


def test_matlabs_stream_gives_table_2_in_every_printed_digit(cli):
    drawn = pd.read_csv(io.StringIO(cli("scenarios", "castanon2024-as-run").out))
    printed = pd.read_csv(ROOT / "cases/castanon2024-scenarios.csv")
    assert printed.shape == (25, 7)
    pd.testing.assert_frame_equal(drawn[printed.columns].round(4), printed, check_exact=True)
    shipped = pd.read_csv(ROOT / "cases/castanon2024-as-run-scenarios.csv")
    pd.testing.assert_frame_equal(drawn, shipped, rtol=1e-12)
    other_rule = cli("scenarios", "castanon2024-as-run", "--reduction", "biswas").out
    assert (
        pd.read_csv(io.StringIO(other_rule))["load_percent"].isin(drawn["load_percent"]).sum() == 4
    )


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"generator": "matlab", "seed": 2**32}, "seed: MATLAB's seeds end at 4294967295"),
        ({"skip": 5}, "skip: it counts MATLAB's numbers"),
    ],
)
def test_a_stream_that_does_not_exist_is_refused(cli, keys, message):
    status, _, err = cli(
        "scenarios", write("a.yaml", {"extends": "castanon2024", "sampling": keys})
    )
    assert status == 2
    assert message in err
