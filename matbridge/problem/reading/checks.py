"""What a problem's limits would not catch is refused, or said, before any search."""

from collections.abc import Iterator, Mapping, Sequence
from typing import get_args

import numpy as np

from matbridge.errors import InputError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import Slot
from matbridge.problem.context import SpecError
from matbridge.problem.controls.pg import ActivePower
from matbridge.problem.definition import Definition
from matbridge.problem.formulation import Formulation
from matbridge.problem.limits.angles import has_angle_limit
from matbridge.problem.limits.capability import has_capability_curve
from matbridge.problem.limits.operating import held_outside_limits
from matbridge.problem.limits.ranges import Ranges
from matbridge.problem.reading.case_edits import has_reactive_costs
from matbridge.problem.reading.fixed_units import reassign_roles
from matbridge.problem.reading.problem_keys import CaseFeature
from matbridge.problem.states.outages import islanding
from matbridge.problem.terms.term_kinds import TERM_KINDS


def refuse_enforced_q_limits(options: Mapping[str, float | str]) -> None:
    """A converted bus's voltage, and a moved slack's output, would have no limit."""
    if options.get("pf.enforce_q_lims"):
        raise InputError(
            "mpoption pf.enforce_q_lims is for single power flows. In an optimisation problem the "
            "Q limits are constraints already, and voltages are controls. Remove it."
        )


def check_problem(definition: Definition) -> None:
    outline, name = definition.outline, definition.network.name
    for feature, what in _unsupported(outline.case):
        if feature not in definition.spec.ignore:
            raise SpecError(
                ("case",),
                f"{name} has {what}, which runopf honours and matbridge cannot. Remove that from "
                f"the case, or write 'ignore: [{feature}]' to solve another problem without it.",
            )
    for change in definition.reassignments:
        notice(f"{name}: {change.reason}.")
    for limit in outline.limits:
        for quantity in limit.reversed() if isinstance(limit, Ranges) else ():
            message = f"the lower limit on {quantity} is above the upper one. Correct the case."
            raise SpecError(("case",), message)
    outages = definition.spec.outages
    if outages and not outages.branches and (skipped := islanding(outline.context)):
        notice(f"The outages skip the branches whose loss islands a bus: {listed(skipped)}.")
    _check_fixed_outputs(outline)
    _check_fixed_voltages(outline)
    _check_dispatch_bounds(outline)


def _unsupported(case: Case) -> Iterator[tuple[str, str]]:
    if case.opf_extensions:
        yield "extensions", listed(case.opf_extensions)
    gen = case.gen
    is_load = (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & (gen[:, c.GEN_STATUS] > 0)
    for row in np.flatnonzero(is_load & gen[:, [c.QMIN, c.QMAX]].any(axis=1))[:1].tolist():
        load = case.label("gen", row)
        yield "power_factors", f"a dispatchable load with a constant power factor ({load})"


def features_in_use(definition: Definition) -> list[str]:
    """The values of `ignore` that would make a difference."""
    plain = definition.ignoring(get_args(CaseFeature)).outline
    case, topology = plain.case, plain.topology
    present = {
        "angle_limits": (has_angle_limit(case) & topology.branch_on).any(),
        "capability_curves": (has_capability_curve(case) & topology.gen_on).any(),
        "reactive_costs": has_reactive_costs(definition.network),
        "held_voltages": held_outside_limits(plain.context, plain.controls).any(),
        "fixed_units": reassign_roles(case.copy(), list(plain.context.labels)),
    }
    return [name for name, found in (present | dict(_unsupported(case))).items() if found]


def _check_fixed_outputs(outline: Formulation) -> None:
    case, topology, generators = outline.case, outline.topology, outline.context.generators
    slots = set(outline.controls.slots)
    for row in np.setdiff1d(np.flatnonzero(topology.gen_on), topology.slack_gens).tolist():
        label = case.label("gen", row)
        output, lowest, highest = case.gen[row, [c.QG, c.QMIN, c.QMAX]]
        fixed = not topology.gen_regulates[row] and Slot("qg", row) not in slots
        if fixed and not lowest <= output <= highest:
            notice(
                f"No point is feasible: {label} is no qg control, so it stays at {output:g} MVAr, "
                f"outside its limits of {lowest:g} to {highest:g}. Make it one."
            )
        if Slot("pg", row) in slots:
            continue
        output, lowest, highest = case.gen[row, [c.PG, c.PMIN, c.PMAX]]
        fact = f"{label} is no pg control, so it stays at {output:g} MW"
        if not lowest <= output <= highest:
            message = f"{fact}, outside its limits of {lowest:g} to {highest:g}. Make it one."
            raise SpecError(("controls",), message)
        if row in generators and generators[row].new and not generators[row].available:
            notice(f"The new {fact}.")


def _check_fixed_voltages(outline: Formulation) -> None:
    buses = outline.case.bus_numbers[held_outside_limits(outline.context, outline.controls)]
    if len(buses) and "held_voltages" not in outline.spec.ignore:
        notice(
            f"No point is feasible: the voltage at bus {listed(buses)} is no vg control, and the "
            "case holds it outside the bus's limits. Make it one, or write "
            "'ignore: [held_voltages]'."
        )


def _check_dispatch_bounds(outline: Formulation) -> None:
    context, scaled = outline.context, outline.context.generators_with("available")
    for keys in outline.spec.controls:
        if isinstance(keys, ActivePower) and keys.bounds:
            cut = [
                f"pg_{cell.label}"
                for cell in keys.chosen(context, ())
                if cell.row not in scaled and tuple(keys.range_of(cell)) != keys.bounds
            ]
            if cut:
                notice(
                    f"The generators' limits narrow the bounds of {listed(cut)}. 'p' changes them."
                )


def check_objectives(definition: Definition, names: Sequence[str]) -> None:
    """Say what these objectives count twice, and what the problem states and they leave out."""
    if definition.original is None:
        return
    context, named = definition.outline.context, definition.spec.objectives
    chosen = dict(map(definition.objective, names))
    has_zones = bool(context.generators_with("zones"))
    meant = any(objective.zones for objective in named.values())
    for name, objective in chosen.items():
        if has_zones and not objective.zones and not (meant and name in named):
            notice(
                f"The objective {name} does not use the prohibited zones. To apply them, add one "
                f"like {{sum: {objective.sum}, zones: true}} to the problem's objectives."
            )
        if objective.zones and not has_zones:
            notice(f"The objective {name} has 'zones: true', but no generator has zones.")
        for term in set(objective.weights) & set(TERM_KINDS):
            for twice in set(TERM_KINDS[term].includes) & set(objective.weights):
                notice(f"The objective {name} counts {twice} twice: {term} includes it already.")
        thermal = {"fuel", "valve_point"} & set(objective.weights)
        for term in ("wind", "solar") if thermal else ():
            if term not in objective.weights and context.generators_with(term):
                notice(f"The objective {name} lacks the term {term}, so those plants are free.")
    used = {term for objective in (named | chosen).values() for term in objective.weights}
    for term in sorted(set(definition.own["terms"]) - used):
        notice(f"No objective has your term {term}. Add it to one, like fuel + 3*{term}.")
    for term, kind in TERM_KINDS.items():
        keyed = kind.generator_keys and term in kind.generator_keys.model_fields
        if keyed and term not in used and context.generators_with(term):
            notice(f"Generators have '{term}', but no objective has the term {term} to use it.")
