"""The keys of an experiment file."""

from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from matbridge.algorithms.base import Updating
from matbridge.algorithms.search import Budget
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.models import (
    FORMAT_VERSION,
    AnyCase,
    Seed,
    Selection,
    Text,
    Whole,
    as_list,
    key_error,
)
from matbridge.matlab_random import MAX_SEED
from matbridge.powerflow.select import EngineName
from matbridge.problem.evaluator import ConstraintHandling

_DEFAULT_GENERATIONS = 500


class ExperimentSpec(ConstraintHandling):
    """Which algorithms to run on a problem, how often and for how long."""

    version: Whole = FORMAT_VERSION
    problem: Any
    """A shipped problem's name, a problem file, or the problem's own keys."""
    former_problem: Text | None = None
    """What `problem` used to be. A results folder that was begun with it is finished with it."""
    objectives: Annotated[list[Text], Field(min_length=1), BeforeValidator(as_list)] | None = None
    """Names from the problem, or sums such as fuel + 40*loss. Default: the problem's first."""
    scenarios: Selection = None
    """Numbers, ranges such as 1-5, or all."""
    algorithms: Annotated[list[Any], Field(min_length=1), BeforeValidator(as_list)]
    """Names, or mappings with a name and parameters. file.py:function is your own."""
    population: Annotated[Whole, Field(ge=1, le=5_000)] = 100
    generations: Annotated[Whole, Field(ge=0, le=100_000)] | None = None
    """Default: 500."""
    evaluations: Annotated[Whole, Field(ge=1, le=100_000_000)] | None = None
    """A budget per trial in power flows, in place of generations."""
    trials: Annotated[Whole, Field(ge=1, le=100_000)] = 30
    seed: Seed = 1
    random: Annotated[Literal["octave", "matlab"], AnyCase] = "octave"
    """With matlab, trial k of a .m algorithm draws MATLAB's numbers after rng(seed + k - 1)."""
    updating: Updating = "immediate"
    """The default for the algorithms that have this parameter."""
    engine: Annotated[EngineName, AnyCase] = "auto"
    verify: bool = True
    """Have MATPOWER solve and judge each trial's result again, on its own."""
    matpower: MatpowerSettings = MatpowerSettings()

    @model_validator(mode="after")
    def _one_budget(self) -> Self:
        if self.evaluations is not None and self.generations is not None:
            raise key_error("evaluations", "the budget is also given as generations. Keep one.")
        if self.evaluations is not None and self.evaluations < self.population:
            message = f"the first population alone takes {self.population}. Give more."
            raise key_error("evaluations", message)
        return self

    @model_validator(mode="after")
    def _seeds_fit_matlab(self) -> Self:
        if self.random == "matlab" and self.seed + self.trials - 1 > MAX_SEED:
            message = (
                f"MATLAB's seeds end at {MAX_SEED}, and trial k takes seed + k - 1. "
                f"Choose a seed of at most {MAX_SEED - self.trials + 1}."
            )
            raise key_error("seed", message)
        return self

    @property
    def budget(self) -> Budget:
        if self.generations is None and self.evaluations is None:
            return Budget(self.population, _DEFAULT_GENERATIONS, None)
        return Budget(self.population, self.generations, self.evaluations)
