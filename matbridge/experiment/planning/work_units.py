"""Cutting an experiment into units of work."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from matbridge.algorithms.search import Budget
from matbridge.experiment.planning.plan import Plan, trades_off
from matbridge.problem.formulation import Formulation

_LOCKSTEP_TRIALS = 100
_SINGLE_TRIALS = 5
# Caps on a unit's arrays: numbers in a population, and lines of history.
_POPULATION_NUMBERS = 1_500_000
_HISTORY_LINES = 2_000_000


class WorkUnit(NamedTuple):
    algorithm: str
    """Its label."""
    objectives: tuple[str, ...]
    """Several only in a search for trade-offs."""
    scenario: int
    trials: tuple[int, ...]


def evaluations_per_trial(experiment: Plan, label: str) -> int:
    algorithm, budget = experiment.algorithms[label], experiment.spec.budget
    if not algorithm.lockstep or budget.generations is None:
        return budget.total
    each = algorithm.evaluations_per_generation(budget.population)
    return budget.population + budget.generations * each


def evaluations(experiment: Plan, unit: WorkUnit) -> int:
    return len(unit.trials) * evaluations_per_trial(experiment, unit.algorithm)


def plan_units(
    experiment: Plan, finished: Callable[[str, str, int], Collection[int]], workers: int
) -> list[WorkUnit]:
    """The missing trials. `finished` gives those of an algorithm, objective and scenario."""
    units = list(_whole_units(experiment, finished))
    # MATPOWER's last digits depend on what shares a call, so its units are never cut to fit.
    parts = 1 if experiment.engine == "matpower" else -(-workers // max(len(units), 1))
    return [
        unit._replace(trials=unit.trials[k::parts])
        for unit in units
        for k in range(min(parts, len(unit.trials)))
    ]


def _whole_units(
    experiment: Plan, finished: Callable[[str, str, int], Collection[int]]
) -> Iterator[WorkUnit]:
    controls = Formulation(experiment.definition, [], experiment.scenarios[0]).controls
    lockstep, trials = (
        _lockstep_size(experiment.spec.budget, len(controls.names)),
        experiment.spec.trials,
    )
    for scenario in experiment.scenarios:
        for label, algorithm in experiment.algorithms.items():
            size = lockstep if algorithm.lockstep else _SINGLE_TRIALS
            separately = [(objective,) for objective in experiment.objectives]
            for objectives in (
                [tuple(experiment.objectives)] if trades_off(algorithm) else separately
            ):
                done = finished(label, objectives[0], scenario)
                for first in range(1, trials + 1, size):
                    block = range(first, min(first + size, trials + 1))
                    if missing := tuple(trial for trial in block if trial not in done):
                        yield WorkUnit(label, objectives, scenario, missing)


def _lockstep_size(budget: Budget, dimension: int) -> int:
    by_population = _POPULATION_NUMBERS // (budget.population * dimension)
    by_history = _HISTORY_LINES * budget.population // budget.total
    return max(1, min(_LOCKSTEP_TRIALS, by_population, by_history))
