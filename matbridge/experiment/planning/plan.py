"""The plan of an experiment, and its division into work units."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.search import Budget
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.text import file_stem
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import ConstraintHandling
from matbridge.problem.opf import OpfProblem
from matbridge.scenarios.scenario_file import Scenarios

# moocore cannot compute a hypervolume with more objectives.
MAX_PARETO_OBJECTIVES = 31

# These limit a work unit: its trials, the numbers in its populations, and its lines of history.
_MAX_UNIT_TRIALS = 100
_MAX_POPULATION_NUMBERS = 1_500_000
_MAX_HISTORY_LINES = 2_000_000

# A function that returns the stored trials' numbers, given a label, an objective and a scenario.
StoredTrials = Callable[[str, str, int], Collection[int]]


@dataclass(frozen=True)
class Plan:
    """The work on one problem of an experiment. Later steps never read the YAML keys."""

    name: str
    """The experiment's name."""
    position: int
    """The index of the problem among the experiment's problems."""
    definition: ProblemDefinition
    former_problem: ProblemDefinition | None
    """An earlier version of the problem, with which a results folder may have been started."""
    former_scenarios: Scenarios | None
    """An earlier version of the problem's scenarios, for the same purpose."""
    objectives: list[str]
    scenarios: list[int]
    algorithms: dict[str, Algorithm]
    """The algorithms by label."""
    populations: dict[str, int]
    """By label, the populations that differ from that of `budget`."""
    budget: Budget
    trials: int
    seed: int
    constraint_handling: ConstraintHandling
    engine: str
    engine_was_auto: bool
    verify: bool
    settings: MatpowerSettings
    uncomposed_names: tuple[str, ...] = ()
    """The stored labels and objectives that seed their random streams with decomposed accents.

    Any other name is normalised to Unicode's NFC before it seeds a stream.
    """

    def budget_of(self, label: str) -> Budget:
        """Return an algorithm's budget.

        An algorithm that does not run in lockstep has no generations of its own. It gets the
        power flows that the experiment's generations would take.
        """
        budget = self.budget._replace(
            population=self.populations.get(label, self.budget.population)
        )
        if self.algorithms[label].lockstep or budget.generations is None:
            return budget
        return Budget(budget.population, None, budget.total * self.definition.flows_per_candidate)

    def flows_per_trial(self, label: str) -> int:
        """Return the number of power flows in one trial of an algorithm."""
        population, generations, power_flows = self.budget_of(label)
        per_generation = self.algorithms[label].evaluations_per_generation(population)
        candidates = population + (generations or 0) * per_generation
        return power_flows or candidates * self.definition.flows_per_candidate


class Experiment(NamedTuple):
    """An experiment that has been read and checked, with a plan for each of its problems."""

    name: str
    plans: list[Plan]
    lists_problems: bool
    """True if it has the key `problems`, so that each problem gets its own folder."""

    def folders(self, out: Path) -> list[Path]:
        """Return the results folder of each plan."""
        if not self.lists_problems:
            return [out]
        names = [plan.definition.name for plan in self.plans]
        return [out / file_stem(name, names) for name in names]


def is_multi_objective(algorithm: Algorithm) -> bool:
    """Return whether the algorithm searches for a Pareto front of all the objectives."""
    return bool(getattr(algorithm, "pareto", False))


class UnitShape(NamedTuple):
    """The algorithm and the sizes of a work unit, which determine its time and disk space."""

    algorithm: str
    objectives: int
    trials: int

    def power_flows(self, plan: Plan) -> int:
        """Return the number of power flows in a unit of this shape."""
        return self.trials * plan.flows_per_trial(self.algorithm)


class WorkUnit(NamedTuple):
    """Trials that one worker runs together, and that are stored in one transaction."""

    algorithm: str
    """The algorithm's label."""
    objectives: tuple[str, ...]
    """One objective, or several for a multi-objective algorithm."""
    scenario: int
    trials: tuple[int, ...]

    @property
    def shape(self) -> UnitShape:
        return UnitShape(self.algorithm, len(self.objectives), len(self.trials))

    def power_flows(self, plan: Plan) -> int:
        return self.shape.power_flows(plan)

    def __str__(self) -> str:
        return f"running {self.algorithm} in scenario {self.scenario}"


class _Series(NamedTuple):
    """The trials 1 to `planned` of one algorithm, objective and scenario, in blocks of `size`."""

    algorithm: str
    objectives: tuple[str, ...]
    scenario: int
    planned: int
    size: int
    done: Collection[int]

    def units(self) -> Iterator[WorkUnit]:
        """Yield a work unit for each block that has trials which are not `done`."""
        for first in range(1, self.planned + 1, self.size):
            block = range(first, min(first + self.size, self.planned + 1))
            if missing := tuple(trial for trial in block if trial not in self.done):
                yield WorkUnit(self.algorithm, self.objectives, self.scenario, missing)

    def shapes(self) -> Iterator[tuple[UnitShape, int]]:
        """Count the units of each shape. Only blocks with a stored trial need to be visited."""
        stored = Counter((trial - 1) // self.size for trial in self.done if trial <= self.planned)
        whole_blocks, rest = divmod(self.planned, self.size)
        lengths = Counter({self.size: whole_blocks, rest: 1})
        for block, done_in_block in stored.items():
            length = self.size if block < whole_blocks else rest
            lengths[length] -= 1
            lengths[length - done_in_block] += 1
        for length, count in lengths.items():
            if length and count:
                yield UnitShape(self.algorithm, len(self.objectives), length), count


class MissingUnits:
    """The work units that a plan still needs.

    They are counted at once, but listed only as they run, because there may be millions.
    """

    def __init__(self, plan: Plan, stored_trials: StoredTrials, workers: int) -> None:
        self._plan = plan
        self._workers = workers
        self._series = list(_all_series(plan, stored_trials))
        self.shapes = Counter[UnitShape]()
        """The number of units of each shape."""
        for series in self._series:
            self.shapes.update(dict(series.shapes()))
        # Units are split so that every worker gets one. MATPOWER's units are never split, because
        # its last digits depend on which candidates share a call.
        uses_islands = plan.engine == "matpower" and isinstance(plan.definition, OpfProblem)
        self._parts = 1 if uses_islands else math.ceil(workers / max(len(self), 1))
        if self._parts > 1:  # There are fewer units than workers, so the list is short.
            self.shapes = Counter(unit.shape for unit in self)

    def __len__(self) -> int:
        return self.shapes.total()

    def __iter__(self) -> Iterator[WorkUnit]:
        for _, in_scenario in itertools.groupby(self._series, lambda series: series.scenario):
            units: Iterable[WorkUnit] = (unit for series in in_scenario for unit in series.units())
            if self._workers > 1:
                # The longest units start first, so that none is left to run alone at the end.
                units = sorted(units, key=lambda unit: -unit.power_flows(self._plan))
            for unit in units:
                for k in range(min(self._parts, len(unit.trials))):
                    yield unit._replace(trials=unit.trials[k :: self._parts])

    def power_flows(self) -> int:
        """Return the number of power flows in all the units."""
        return sum(count * shape.power_flows(self._plan) for shape, count in self.shapes.items())


def _all_series(plan: Plan, stored_trials: StoredTrials) -> Iterator[_Series]:
    separately = [(objective,) for objective in plan.objectives]
    sizes = {label: _unit_size(plan, label) for label in plan.algorithms}
    for scenario in plan.scenarios:
        for label, algorithm in plan.algorithms.items():
            groups = [tuple(plan.objectives)] if is_multi_objective(algorithm) else separately
            for objectives in groups:
                done = stored_trials(label, objectives[0], scenario)
                yield _Series(label, objectives, scenario, plan.trials, sizes[label], done)


def _unit_size(plan: Plan, label: str) -> int:
    """Return the number of trials that run together in one unit, within the memory limits."""
    if not plan.algorithms[label].lockstep:
        return 1
    budget = plan.budget_of(label)
    by_population = _MAX_POPULATION_NUMBERS // (budget.population * len(plan.definition.names))
    by_history = _MAX_HISTORY_LINES * budget.population // budget.total
    return max(1, min(_MAX_UNIT_TRIALS, by_population, by_history))
