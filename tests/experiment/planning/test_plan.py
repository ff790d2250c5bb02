"""The division of a plan into work units."""

from collections import Counter

import pytest
from helpers import SETTINGS, small, write

from matbridge.experiment.planning.plan import MissingUnits
from matbridge.experiment.planning.read_experiment import read_experiment


def test_several_workers_begin_each_scenario_with_its_longest_unit():
    keys = small(algorithms=["memetic", "pso"], scenarios=[3, 20])
    plan = read_experiment(keys, None, SETTINGS).plans[0]

    def order(workers):
        return [(u.scenario, u.algorithm) for u in MissingUnits(plan, lambda *_: (), workers)]

    assert order(1) == [(s, name) for s in (3, 20) for name in ("memetic", "memetic", "pso")]
    assert order(2) == [(s, name) for s in (3, 20) for name in ("pso", "memetic", "memetic")]


@pytest.mark.parametrize("workers", [1, 2, 500])
@pytest.mark.parametrize("done", [(), range(1, 101), {3, 100, 101, 250, 251}, range(1, 300)])
def test_the_count_agrees_with_the_list(done, workers):
    plan = read_experiment(small(algorithms=["memetic", "pso"], trials=250), None, SETTINGS).plans[
        0
    ]
    units = MissingUnits(plan, lambda *_: done, workers)
    assert units.shapes == Counter(unit.shape for unit in units)
    missing = sorted(set(range(1, 251)) - set(done))
    assert sorted(trial for unit in units for trial in unit.trials) == sorted(2 * missing)


def test_a_dry_run_counts_ten_million_trials_without_listing_them(cli, monkeypatch):
    monkeypatch.delattr("matbridge.experiment.planning.plan.WorkUnit")
    keys = {"objectives": ["f1", "f2"], "algorithms": ["memetic", "pso"], "scenarios": None}
    write("a.yaml", small(trials=100_000, generations=1, engine="scipy", **keys))
    out = cli("run", "a.yaml", "--dry-run").out
    assert "run:  10,000,000\n" in out and " 200,000,000\n" in out
