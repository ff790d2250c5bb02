"""Cutting a plan into units of work."""

import itertools
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from matbridge.experiment.planning.plan import Plan, is_multi_objective

# Gives the stored trials of an algorithm, objective and scenario.
Finished = Callable[[str, str, int], Collection[int]]

_LOCKSTEP_TRIALS = 100
# Caps on a unit's arrays: numbers in a population, and lines of history.
_POPULATION_NUMBERS = 1_500_000
_HISTORY_LINES = 2_000_000


class UnitShape(NamedTuple):
    """All that the time and the disk space of a unit depend on."""

    algorithm: str
    objectives: int
    trials: int

    def flows(self, plan: Plan) -> int:
        return self.trials * plan.flows_per_trial(self.algorithm)


class WorkUnit(NamedTuple):
    """Trials that end together, and are stored at once."""

    algorithm: str
    """Its label."""
    objectives: tuple[str, ...]
    """Several only in a search for trade-offs."""
    scenario: int
    trials: tuple[int, ...]

    @property
    def shape(self) -> UnitShape:
        return UnitShape(self.algorithm, len(self.objectives), len(self.trials))

    def flows(self, plan: Plan) -> int:
        return self.shape.flows(plan)

    def __str__(self) -> str:
        return f"running {self.algorithm} in scenario {self.scenario}"


class _Series(NamedTuple):
    """The trials of one algorithm, objective and scenario, in blocks of `size`."""

    algorithm: str
    objectives: tuple[str, ...]
    scenario: int
    planned: int
    size: int
    done: Collection[int]

    def units(self) -> Iterator[WorkUnit]:
        for first in range(1, self.planned + 1, self.size):
            block = range(first, min(first + self.size, self.planned + 1))
            if missing := tuple(trial for trial in block if trial not in self.done):
                yield WorkUnit(self.algorithm, self.objectives, self.scenario, missing)

    def shapes(self) -> Iterator[tuple[UnitShape, int]]:
        """Count what `units` would list. Only blocks with a stored trial are looked at."""
        begun = Counter((trial - 1) // self.size for trial in self.done if trial <= self.planned)
        whole_blocks, rest = divmod(self.planned, self.size)
        lengths = Counter({self.size: whole_blocks, rest: 1})
        for block, done in begun.items():
            length = self.size if block < whole_blocks else rest
            lengths[length] -= 1
            lengths[length - done] += 1
        for length, count in lengths.items():
            if length and count:
                yield UnitShape(self.algorithm, len(self.objectives), length), count


class MissingUnits:
    """The units that a plan still needs. They are counted at once, and listed only as they run."""

    def __init__(self, plan: Plan, finished: Finished, workers: int) -> None:
        self._plan = plan
        self._workers = workers
        self._series = list(_all_series(plan, finished))
        self.shapes = Counter[UnitShape]()
        """How many units there are of each shape."""
        for series in self._series:
            self.shapes.update(dict(series.shapes()))
        # MATPOWER's last digits depend on what shares a call, so its units are never cut to fit.
        self._parts = 1 if plan.engine == "matpower" else -(-workers // max(len(self), 1))
        if self._parts > 1:  # there are fewer units than workers, so the list is short
            self.shapes = Counter(unit.shape for unit in self)

    def __len__(self) -> int:
        return self.shapes.total()

    def __iter__(self) -> Iterator[WorkUnit]:
        for _, in_scenario in itertools.groupby(self._series, lambda series: series.scenario):
            units: Iterable[WorkUnit] = (unit for series in in_scenario for unit in series.units())
            if self._workers > 1:  # the longest first, so that none is left to run alone at the end
                units = sorted(units, key=lambda unit: -unit.flows(self._plan))
            for unit in units:
                for k in range(min(self._parts, len(unit.trials))):
                    yield unit._replace(trials=unit.trials[k :: self._parts])

    def flows(self) -> int:
        return sum(count * shape.flows(self._plan) for shape, count in self.shapes.items())


def _all_series(plan: Plan, finished: Finished) -> Iterator[_Series]:
    separately = [(objective,) for objective in plan.objectives]
    for scenario in plan.scenarios:
        for label, algorithm in plan.algorithms.items():
            size = _lockstep_size(plan) if algorithm.lockstep else 1
            for objectives in (
                [tuple(plan.objectives)] if is_multi_objective(algorithm) else separately
            ):
                done = finished(label, objectives[0], scenario)
                yield _Series(label, objectives, scenario, plan.trials, size, done)


def _lockstep_size(plan: Plan) -> int:
    budget = plan.budget
    by_population = _POPULATION_NUMBERS // (budget.population * len(plan.definition.names))
    by_history = _HISTORY_LINES * budget.population // budget.total
    return max(1, min(_LOCKSTEP_TRIALS, by_population, by_history))
