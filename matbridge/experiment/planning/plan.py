"""An experiment, resolved once. Everything after it reads the plan, and never the keys."""

from dataclasses import dataclass

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.search import Budget
from matbridge.bridge.settings import MatpowerSettings
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.evaluator import ConstraintHandling
from matbridge.scenarios.scenario_file import Scenarios

# moocore computes no hypervolume with more.
MAX_TRADED_OBJECTIVES = 31


@dataclass(frozen=True)
class Plan:
    name: str
    definition: ProblemDefinition
    former: ProblemDefinition | None
    """What the problem was when a results folder may have been begun."""
    former_scenarios: Scenarios | None
    """What the problem's scenarios were then."""
    objectives: list[str]
    scenarios: list[int]
    algorithms: dict[str, Algorithm]
    """By label."""
    budget: Budget
    trials: int
    seed: int
    rules: ConstraintHandling
    engine: str
    engine_was_auto: bool
    verify: bool
    settings: MatpowerSettings
    uncomposed_names: tuple[str, ...] = ()
    """The stored labels and objectives whose random streams come from decomposed accents.

    Any other name gets its accents composed (Unicode's NFC) before it seeds a stream.
    """

    def budget_of(self, label: str) -> Budget:
        """One without generations of its own gets the power flows that they would take."""
        if self.algorithms[label].lockstep or self.budget.generations is None:
            return self.budget
        return Budget(
            self.budget.population, None, self.budget.total * self.definition.flows_per_candidate
        )

    def flows_per_trial(self, label: str) -> int:
        population, generations, flows = self.budget_of(label)
        each = self.algorithms[label].evaluations_per_generation(population)
        return (
            flows or (population + (generations or 0) * each) * self.definition.flows_per_candidate
        )


def is_multi_objective(algorithm: Algorithm) -> bool:
    """Whether it searches all the objectives at once."""
    return bool(getattr(algorithm, "pareto", False))
