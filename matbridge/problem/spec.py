"""The keys of a problem file: those of every problem, joined with those that the kinds declare."""

import re
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, SerializeAsAny, create_model, field_validator
from pydantic.json_schema import models_json_schema

from matbridge.errors import suggest
from matbridge.files.models import (
    FORMAT_VERSION,
    AnyCase,
    Bounds,
    NonNegative,
    Number,
    Positive,
    SpecModel,
    Text,
    TextKeys,
    Whole,
    as_list,
    key_error,
)
from matbridge.files.tables import column_key
from matbridge.grid.feeder_reader import FileOrFeeder
from matbridge.problem.base.keys import BaseGeneratorSpec, BasePenaltySpec
from matbridge.problem.base.kinds import ControlSpec, ExpansionSpec
from matbridge.problem.base.weighted_sum import WeightedSum, as_risk
from matbridge.problem.registry import (
    CONSTRAINT_KINDS,
    CONTROL_KINDS,
    DEFAULT_CONTROLS,
    DEFAULT_TERM,
    EXPANSION_KINDS,
    RESERVED_TERMS,
    TERM_KINDS,
    declared_keys,
)
from matbridge.scenarios.sampling import Sampling
from matbridge.usercode.functions import name_of

# These are the values of `ignore`: what a case may hold beyond a plain optimal power flow.
CONSTRAINT_FEATURES = [kind.case_feature for kind in CONSTRAINT_KINDS.values() if kind.case_feature]
CASE_FEATURES = (
    *CONSTRAINT_FEATURES,
    "reactive_costs",
    "fixed_units",
    "power_factors",
    "extensions",
)
CaseFeature: Any = Annotated[Literal[CASE_FEATURES], AnyCase]


def _control_of_its_kind(entry: Any) -> Any:
    if not isinstance(entry, dict):
        return entry
    if "kind" not in entry:
        for key in entry:
            if suggest(key, ["kind"]).startswith("Did"):
                raise key_error(key, "unknown key. Did you mean 'kind'?")
        raise key_error("kind", "this key is missing. Add it.")
    kind = str(entry["kind"]).strip().lower()
    if kind not in CONTROL_KINDS:
        raise key_error("kind", f"{kind!r} is not known. {suggest(kind, CONTROL_KINDS)}")
    return CONTROL_KINDS[kind].model_validate(entry | {"kind": kind})


def control_schemas() -> dict[str, Any]:
    """Return the JSON Schema definitions of the controls. ControlSpec is an entry of any kind."""
    models = [(kind, "validation") for kind in CONTROL_KINDS.values()]
    parts = models_json_schema(models)[1]["$defs"]  # type: ignore[arg-type]
    for name, kind in CONTROL_KINDS.items():
        parts[kind.__name__]["properties"]["kind"] = {"const": name}
    any_kind = [{"$ref": f"#/$defs/{kind.__name__}"} for kind in CONTROL_KINDS.values()]
    return dict(parts, ControlSpec={"anyOf": any_kind})


def _named_functions(given: Any) -> Any:
    """Check the names, and replace each callable by its name. The reader keeps the callable."""
    if not isinstance(given, dict):
        return given
    for name in map(str, given):
        if not re.fullmatch(r"[a-z]\w*", column_key(name)) or column_key(name) in RESERVED_TERMS:
            raise key_error(name, "the name is taken, or is not one word. Choose another.")
    return {column_key(str(k)): name_of(v) if callable(v) else v for k, v in given.items()}


ControlEntry = Annotated[SerializeAsAny[ControlSpec], BeforeValidator(_control_of_its_kind)]
UserFunctionNames = Annotated[dict[str, Text], BeforeValidator(_named_functions)]


class Objective(*declared_keys("objectives"), WeightedSum):  # type: ignore[misc]
    """A weighted sum of terms, with the keys that say which constraints go with it."""

    _over_periods: bool = False
    _has_unit: bool = True

    @property
    def unit(self) -> str:
        """Return the unit of the first term, into which the weights convert the other terms."""
        name, weight = next(iter(self.weights.items()))
        if risk := as_risk(name):
            name, factor = next(iter(risk.terms.items()))
            weight *= factor
        if not self._has_unit or abs(weight) != 1 or name not in TERM_KINDS:
            return ""
        kind = TERM_KINDS[name]
        if risk or kind.is_counted_once or not self._over_periods:
            return kind.unit
        return kind.unit.removesuffix("/h").replace("MW", "MWh").replace("MVAr", "MVArh")

    def over_periods(self) -> Self:
        """Return a copy whose unit is that of a sum over hours, such as $ in place of $/h."""
        summed = self.model_copy()
        summed._over_periods = True
        return summed

    def without_unit(self) -> Self:
        """Return a copy for a user's function, whose `loss` need not be our term in MW."""
        bare = self.model_copy()
        bare._has_unit = False
        return bare


class GeneratorSpec(*declared_keys("generators"), BaseGeneratorSpec):  # type: ignore[misc]
    """The changes to a generator, and the numbers that terms and constraints need of it."""


class PenaltySpec(*declared_keys("penalty"), BasePenaltySpec):  # type: ignore[misc]
    """The factors on the squared violations, which are in MW, p.u., MVAr and MVA."""


class BranchSpec(SpecModel):
    r: Number | None = None
    x: Number | None = None
    b: Number | None = None
    rating: NonNegative | None = None
    """The rating in MVA. 0 is no limit."""
    ratio: Positive | None = None
    """A fixed tap ratio."""
    shift: Number | None = None
    """The phase shift in degrees."""
    status: Annotated[Whole, Field(ge=0, le=1)] | None = None
    """0 opens the branch and 1 closes it. The control `open` never closes a branch with 0."""


class BusSpec(SpecModel):
    """The shunts in MW and MVAr at 1 p.u., and the loads in MW and MVAr."""

    gs: Number | None = None
    bs: Number | None = None
    pd: Number | None = None
    qd: Number | None = None


class PublishedSpec(SpecModel):
    """Published results to compare with, and the budget behind them if they share one."""

    costs: Text
    """A CSV file with the columns objective, statistic, scenario, algorithm and cost."""
    population: Whole | None = None
    generations: Whole | None = None
    trials: Whole | None = None
    note: Text | None = None
    """A note that is shown wherever the costs are."""


_EXPANSION_FIELDS: dict[str, Any] = {k: (kind | None, None) for k, kind in EXPANSION_KINDS.items()}
_KindsSpec: Any = create_model(
    "KindsSpec", __base__=tuple(declared_keys("problem")), **_EXPANSION_FIELDS
)


class ProblemSpec(_KindsSpec, SpecModel):
    """An optimal power flow problem: a case, its controls, constraints and objectives."""

    version: Whole = FORMAT_VERSION
    name: Text = "problem"
    extends: Text | None = None
    """A problem whose keys this one starts from."""
    case: FileOrFeeder
    """A network's file or folder, the name of a MATPOWER case, or {feeder: FILE, kv: 12.66}."""
    controls: Annotated[list[ControlEntry], BeforeValidator(as_list), Field(min_length=1)] = Field(
        default_factory=lambda: [_control_of_its_kind({"kind": kind}) for kind in DEFAULT_CONTROLS]
    )
    generators: Annotated[dict[str, GeneratorSpec], TextKeys] = Field(default_factory=dict)
    """Changes to the generators, by bus number. 7_2 is the second generator at bus 7."""
    branches: Annotated[dict[str, BranchSpec], TextKeys] = Field(default_factory=dict)
    """Changes to the branches, by row of the branch table."""
    buses: Annotated[dict[str, BusSpec], TextKeys] = Field(default_factory=dict)
    """Changes to the buses, by bus number."""
    ratings: list[NonNegative] | None = None
    """A rating in MVA for each branch. Default: rateA of the case."""
    load_voltage: Bounds | None = None
    """The voltage limits at load buses in p.u. Default: those of the case."""
    ignore: Annotated[list[CaseFeature], BeforeValidator(as_list)] = Field(default_factory=list)
    """The features of the case that the problem leaves out, although runopf would use them."""
    penalty: PenaltySpec = PenaltySpec()
    write_back: bool = True
    """If true, a repair changes the individual. If false, it changes only the point evaluated."""
    terms: UserFunctionNames = Field(default_factory=dict)
    """Your own terms, by name. Each is a .m file or file.py:function, and gets the solved case."""
    limits: UserFunctionNames = Field(default_factory=dict)
    """Your own limits, written as terms are. Each value that one returns must be 0 or less."""
    objectives: Annotated[dict[str, Objective], TextKeys, Field(min_length=1)] = Field(
        default_factory=lambda: {DEFAULT_TERM: Objective(sum=DEFAULT_TERM)}
    )
    scenarios: Text | None = None
    """A CSV file with load_percent, probability and the generators' 'available' columns."""
    former_scenarios: Text | None = None
    """What `scenarios` used to be. A results folder that was begun with it is finished with it."""
    scale_reactive_load: bool = False
    """If true, a scenario's load_percent scales Qd as well as Pd."""
    sampling: Sampling | None = None
    """The distributions from which 'matbridge scenarios' draws."""
    published: PublishedSpec | None = None
    best_known: Text | Annotated[dict[str, Number], TextKeys] | None = None
    """The lowest feasible costs known: by objective, or a CSV file with a row per scenario."""
    lower_bound: Text | Annotated[dict[str, Number], TextKeys] | None = None
    """Costs that no feasible point is below, from 'matbridge bound', in the same two forms."""

    @field_validator("best_known", "lower_bound", mode="before")
    @classmethod
    def _cost_has_a_name(cls, value: Any) -> Any:
        if isinstance(value, int | float):
            raise ValueError(f"a cost needs its objective. Write like {{{DEFAULT_TERM}: {value}}}.")
        return value

    @property
    def expansions(self) -> list[ExpansionSpec]:
        """Return the expansions that the problem has, in the order in which they are applied."""
        return [getattr(self, key) for key in EXPANSION_KINDS if getattr(self, key)]

    @property
    def scenario_columns(self) -> dict[str, str]:
        """Return the `available` of each generator that names a column of the scenario file."""
        of_states = [name for each in self.expansions for name in each.column_names()]
        columns = {k: column_key(g.available) for k, g in self.generators.items() if g.available}
        return {label: name for label, name in columns.items() if name not in of_states}
