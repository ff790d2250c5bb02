"""The keys of a problem file."""

from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from matbridge.files.models import (
    FORMAT_VERSION,
    AnyCase,
    Bounds,
    Model,
    NonNegative,
    Number,
    Positive,
    Selection,
    Text,
    TextKeys,
    Whole,
    as_list,
    key_error,
)
from matbridge.files.yaml_reader import Place
from matbridge.problem.objective import Objective
from matbridge.problem.scenarios.sampling import Sampling


class SpecError(Exception):
    """A key does not fit the case. The reader adds the file and line."""

    def __init__(self, place: Place, message: str) -> None:
        super().__init__(message)
        self.place = place


class ControlSpec(Model):
    kind: Annotated[Literal["pg", "qg", "vg", "qc", "tap"], AnyCase]
    """Generator P, Q (on a PQ bus) or voltage; a compensator; or a transformer's ratio."""
    buses: Selection = None
    """Bus numbers. Default: all that have such a control. Compensators must be listed."""
    branches: Selection = None
    """For taps: rows of the branch table, from 1. Default: all transformers."""
    bounds: Bounds | None = None
    """[lower, upper]. Default for pg, qg and vg: the limits in the case."""
    step: Positive | None = None
    """Makes the control discrete, in steps from its lower bound."""
    model: Annotated[Literal["injection", "shunt"], AnyCase] = "injection"
    """For compensators: constant MVAr taken off the bus's Qd, or the bus's Bs, replaced."""

    @model_validator(mode="after")
    def _keys_fit_kind(self) -> Self:
        if self.kind == "tap" and self.buses is not None:
            raise key_error("buses", "a tap belongs to a branch. Write 'branches'.")
        if self.kind != "tap" and self.branches is not None:
            raise key_error("branches", f"{self.kind} belongs to a bus. Write 'buses'.")
        if self.kind == "qc" and self.buses is None:
            raise key_error("buses", "compensators need their places. List the buses.")
        if self.kind in ("qc", "tap") and self.bounds is None:
            raise key_error("bounds", f"a case has no limits for {self.kind}. Add [lower, upper].")
        if self.kind in ("vg", "tap") and self.bounds and self.bounds[0] <= 0:
            raise key_error("bounds", "a voltage or ratio is positive. Write like [0.9, 1.1].")
        if self.kind != "qc" and self.model != "injection":
            raise key_error("model", "only compensators (kind qc) have a model. Remove it.")
        if self.kind == "pg" and self.step:
            raise key_error("step", "active power is continuous. Remove the step.")
        return self


class QuadraticCost(Model):
    """a + bP + cP² in $/h, with P in MW."""

    a: Number = 0
    b: Number = 0
    c: Number = 0


class ValvePoint(Model):
    """Adds |d sin(e (Pmin − P))| in $/h."""

    d: Number
    e: Number


class Emission(Model):
    """0.01 (alpha + beta p + gamma p²) + omega exp(mu p) in t/h, with p in per unit."""

    alpha: Number = 0
    beta: Number = 0
    gamma: Number = 0
    omega: Number = 0
    mu: Number = 0


def _intervals(value: Any) -> Any:
    """One zone may be written without the outer brackets."""
    bare = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if bare else value


class GeneratorSpec(Model):
    new: bool = False
    """Adds the generator to the case, and makes its bus a PV bus."""
    p: Bounds | None = None
    """Limits in MW."""
    q: Bounds | None = None
    """Limits in MVAr."""
    cost: QuadraticCost | None = None
    valve_point: ValvePoint | None = None
    emission: Emission | None = None
    zones: Annotated[list[Bounds], BeforeValidator(_intervals)] = Field(default_factory=list)
    """Prohibited zones in MW, as open intervals."""
    available: Text | None = None
    """The column of the scenario file that caps the output, in MW."""
    scale: Positive = 1
    """A factor on that column."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        zones = sorted(self.zones)
        if any(one[1] > other[0] for one, other in pairwise(zones)):
            raise key_error("zones", "two zones overlap. Merge them.")
        if self.new and not (self.p and self.q and self.cost):
            raise key_error("new", "a new generator needs p, q and cost. Add them.")
        if self.scale != 1 and not self.available:
            raise key_error("scale", "it scales the 'available' column. Name one, or remove it.")
        return self


class BranchSpec(Model):
    r: Number | None = None
    x: Number | None = None
    b: Number | None = None
    rating: NonNegative | None = None
    """MVA; 0 is no limit."""


class PenaltyWeights(Model):
    """Factors on the squared violations, in MW, p.u., MVAr and MVA."""

    slack: Positive = 100
    voltage: Positive = 100_000
    reactive: Positive = 100
    branch: Positive = 100
    zone: Positive = 100
    """On the slack's being in a prohibited zone, measured as slack_zones says."""
    per_unit: bool = False
    """Divide MW, MVAr and MVA by the case's base before the factors apply."""


class Published(Model):
    """Results to compare with, and the budget behind them."""

    costs: Text
    """A CSV file with objective, statistic, scenario, algorithm and cost."""
    population: Whole
    generations: Whole
    trials: Whole
    note: Text | None = None
    """Shown wherever the costs are."""


class ProblemSpec(Model):
    """An optimal power flow problem: a case, its controls, limits and objectives."""

    version: Whole = FORMAT_VERSION
    name: Text = "problem"
    extends: Text | None = None
    """A problem whose keys this one starts from."""
    case: Text
    """A .m or .mat file, or the name of a MATPOWER case."""
    controls: Annotated[list[ControlSpec], BeforeValidator(as_list), Field(min_length=1)] = Field(
        default_factory=lambda: [ControlSpec(kind="pg"), ControlSpec(kind="vg")]
    )
    generators: Annotated[dict[str, GeneratorSpec], TextKeys] = Field(default_factory=dict)
    """By bus number; 7_2 is the second generator at bus 7."""
    branches: Annotated[dict[str, BranchSpec], TextKeys] = Field(default_factory=dict)
    """Changes to the case, by row of its branch table."""
    ratings: list[NonNegative] | None = None
    """MVA, one for each branch. Default: rateA of the case."""
    load_voltage: Bounds | None = None
    """Limits at load buses in p.u. Default: those of the case."""
    penalty: PenaltyWeights = PenaltyWeights()
    slack_zones: Annotated[Literal["depth", "squared", "barrier", "shift"], AnyCase] = "depth"
    """How the slack is kept out of its zones."""
    write_back: bool = True
    """Whether an individual takes over its move out of a zone, or only a copy is moved."""
    objectives: Annotated[dict[str, Objective], TextKeys, Field(min_length=1)] = Field(
        default_factory=lambda: {"fuel": Objective(sum="fuel")}
    )
    scenarios: Text | None = None
    """A CSV file with load_percent, probability and the generators' 'available' columns."""
    scale_reactive_load: bool = False
    """Whether load_percent scales Qd as well as Pd."""
    sampling: Sampling | None = None
    """The distributions from which 'matbridge scenarios' draws."""
    published: Published | None = None
    best_known: Text | Annotated[dict[str, Number], TextKeys] | None = None
    """The lowest feasible costs known: by objective, or a CSV file with a row per scenario."""

    @field_validator("best_known", mode="before")
    @classmethod
    def _cost_has_a_name(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError(f"a cost needs its objective. Write like {{fuel: {value}}}.")
        return value
