"""Cutting a plan into units of work."""

from collections.abc import Callable, Collection, Iterator
from typing import NamedTuple

from matbridge.experiment.planning.plan import Plan, trades_off

# Gives the stored trials of an algorithm, objective and scenario.
Finished = Callable[[str, str, int], Collection[int]]

_LOCKSTEP_TRIALS = 100
# Caps on a unit's arrays: numbers in a population, and lines of history.
_POPULATION_NUMBERS = 1_500_000
_HISTORY_LINES = 2_000_000


class WorkUnit(NamedTuple):
    """Trials that end together, and are stored at once."""

    algorithm: str
    """Its label."""
    objectives: tuple[str, ...]
    """Several only in a search for trade-offs."""
    scenario: int
    trials: tuple[int, ...]

    def flows(self, plan: Plan) -> int:
        return len(self.trials) * plan.flows_per_trial(self.algorithm)

    def __str__(self) -> str:
        return f"running {self.algorithm} in scenario {self.scenario}"


def missing_units(plan: Plan, finished: Finished, workers: int) -> list[WorkUnit]:
    units = list(_whole_units(plan, finished))
    if workers > 1:  # the longest of a scenario first, so that none is left to run alone at the end
        order = {scenario: k for k, scenario in enumerate(plan.scenarios)}
        units.sort(key=lambda unit: (order[unit.scenario], -unit.flows(plan)))
    # MATPOWER's last digits depend on what shares a call, so its units are never cut to fit.
    parts = 1 if plan.engine == "matpower" else -(-workers // max(len(units), 1))
    return [
        unit._replace(trials=unit.trials[k::parts])
        for unit in units
        for k in range(min(parts, len(unit.trials)))
    ]


def _whole_units(plan: Plan, finished: Finished) -> Iterator[WorkUnit]:
    separately = [(objective,) for objective in plan.objectives]
    for scenario in plan.scenarios:
        for label, algorithm in plan.algorithms.items():
            size = _lockstep_size(plan) if algorithm.lockstep else 1
            for objectives in [tuple(plan.objectives)] if trades_off(algorithm) else separately:
                done = finished(label, objectives[0], scenario)
                for first in range(1, plan.trials + 1, size):
                    block = range(first, min(first + size, plan.trials + 1))
                    if missing := tuple(trial for trial in block if trial not in done):
                        yield WorkUnit(label, objectives, scenario, missing)


def _lockstep_size(plan: Plan) -> int:
    budget = plan.budget
    by_population = _POPULATION_NUMBERS // (budget.population * len(plan.definition.names))
    by_history = _HISTORY_LINES * budget.population // budget.total
    return max(1, min(_LOCKSTEP_TRIALS, by_population, by_history))
