"""The tables of all kinds. No other module of `problem` imports a kind or uses its keys.

tests/problem/test_kinds.py checks every line of these tables.
"""

from typing import Any

from matbridge.problem.base.context import Context
from matbridge.problem.base.kinds import Constraint, ControlSpec, ExpansionSpec, Section, Term
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.base.weighted_sum import as_risk
from matbridge.problem.constraints import case_limits, operating, ramps, zones
from matbridge.problem.controls import devices, setpoints, storage, switches
from matbridge.problem.expansions import outages, profile
from matbridge.problem.risk import RiskMeasure
from matbridge.problem.terms import devices as device_terms
from matbridge.problem.terms import network, renewables, thermal
from matbridge.problem.user_kinds import UserConstraints, UserTerm

# A control is named by the key `kind` of its entry.
CONTROL_KINDS: dict[str, type[ControlSpec]] = {
    "pg": setpoints.ActivePower,
    "qg": setpoints.ReactivePower,
    "vg": setpoints.VoltageSetpoint,
    "qc": setpoints.Compensator,
    "tap": setpoints.Tap,
    "dg": devices.DistributedGenerators,
    "load": devices.Loads,
    "cap": devices.Capacitors,
    "open": switches.OpenBranches,
    "svc": devices.StaticVarCompensators,
    "tcsc": devices.SeriesCompensators,
    "tcps": devices.PhaseShifters,
    "storage": storage.Storage,
}
# A term is named in the sum of an objective.
TERM_KINDS: dict[str, type[Term]] = {
    "fuel": thermal.FuelCost,
    "valve_point": thermal.ValvePointCost,
    "loss": network.Loss,
    "emission": thermal.Emission,
    "l_index": network.LIndex,
    "voltage_deviation": network.VoltageDeviation,
    "inverse_vsi": network.InverseVsi,
    "wind": renewables.WindCost,
    "solar": renewables.SolarCost,
    "reactive_loss": network.ReactiveLoss,
    "squared_deviation": network.SquaredDeviation,
    "largest_deviation": network.LargestDeviation,
    "import": network.Import,
    "investment": device_terms.Investment,
    "capacity": device_terms.Capacity,
}
# A user's term cannot have the name of one of the first terms. It hides a later term of its name,
# so that the files of earlier releases keep their meaning.
RESERVED_TERMS = list(TERM_KINDS)[: list(TERM_KINDS).index("solar") + 1]
# Each constraint decides whether a problem has it. Its name is the `kind` in its `as_matlab`.
CONSTRAINT_KINDS: dict[str, type[Constraint]] = {
    "operating": operating.OperatingLimits,
    "angles": case_limits.AngleLimits,
    "capability": case_limits.CapabilityCurves,
    "ramps": ramps.Ramps,
    "zones": zones.Zones,
    "own": UserConstraints,
}
# An expansion is a key of the problem. Expansions are applied in this order.
EXPANSION_KINDS: dict[str, type[ExpansionSpec]] = {
    "profile": profile.Profile,
    "outages": outages.Outages,
}

DEFAULT_CONTROLS = ("pg", "vg")
DEFAULT_TERM = "fuel"
# These columns of `matbridge evaluate` hold the penalties that some constraints report apart.
SEPARATE_PENALTIES = sorted({k.penalty_column for k in CONSTRAINT_KINDS.values()} - {"penalty"})


def declared_keys(section: Section) -> list[Any]:
    """Return the models of the keys that terms and constraints add to one section."""
    kinds = [*TERM_KINDS.values(), *CONSTRAINT_KINDS.values()]
    models = [kind.declared_keys[section] for kind in kinds if section in kind.declared_keys]
    return list(dict.fromkeys(models))[::-1]  # pydantic lists the fields of later bases first.


def build_term(name: str, context: Context, controls: VariableSet) -> Term:
    """Return a summand of an objective, given its name from `WeightedSum.weights`."""
    if risk := as_risk(name):
        terms = [(weight, build_term(key, context, controls)) for key, weight in risk.terms.items()]
        return RiskMeasure(context, controls, terms, risk.level)
    if name in context.user_functions["terms"]:
        return UserTerm(context, controls, name)
    return TERM_KINDS[name](context, controls)
