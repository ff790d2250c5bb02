"""The kinds of term, by their names in an objective."""

from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.terms import (
    emission,
    fuel,
    inverse_vsi,
    l_index,
    loss,
    solar,
    valve_point,
    voltage_deviation,
    wind,
)
from matbridge.problem.terms.own_term import UserTerm
from matbridge.problem.terms.term import Term

TERM_KINDS: dict[str, type[Term]] = {
    "fuel": fuel.Fuel,
    "valve_point": valve_point.ValvePointCost,
    "loss": loss.Loss,
    "emission": emission.Emission,
    "l_index": l_index.LIndex,
    "voltage_deviation": voltage_deviation.VoltageDeviation,
    "inverse_vsi": inverse_vsi.InverseVsi,
    "wind": wind.WindCost,
    "solar": solar.SolarCost,
}


def build_term(name: str, context: Context, controls: VariableSet) -> Term:
    if name in context.own["terms"]:
        return UserTerm(context, controls, name)
    return TERM_KINDS[name](context, controls)
