from helpers import SETTINGS, small

from matbridge.experiment.planning.read_experiment import read_experiment
from matbridge.experiment.planning.work_units import missing_units


def test_several_workers_begin_each_scenario_with_its_longest_unit():
    keys = small(algorithms=["memetic", "pso"], scenarios=[3, 20])
    plan = read_experiment(keys, None, SETTINGS)

    def order(workers):
        return [(u.scenario, u.algorithm) for u in missing_units(plan, lambda *_: (), workers)]

    assert order(1) == [(s, name) for s in (3, 20) for name in ("memetic", "memetic", "pso")]
    assert order(2) == [(s, name) for s in (3, 20) for name in ("pso", "memetic", "memetic")]
