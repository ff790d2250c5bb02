"""What a problem's limits would not catch is refused, or said, before any search."""

from collections.abc import Iterator, Mapping, Sequence
from typing import get_args

import numpy as np

from matbridge.errors import InputError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.context import SpecError
from matbridge.problem.controls.pg import ActivePower
from matbridge.problem.definition import OpfProblem
from matbridge.problem.formulation import Formulation
from matbridge.problem.limits.angles import has_angle_limit, has_tap_limits_for_angles
from matbridge.problem.limits.capability import has_capability_curve
from matbridge.problem.limits.operating import held_outside_limits
from matbridge.problem.limits.ranges import RangeConstraint
from matbridge.problem.reading.case_edits import has_reactive_costs
from matbridge.problem.reading.fixed_units import reassign_roles
from matbridge.problem.reading.problem_keys import CaseFeature
from matbridge.problem.reading.unit_slips import (
    announce_doubtful_units,
    refuse_unit_slips,
    refuse_voltage_limits_in_per_cent,
)
from matbridge.problem.states.outages import announce_outages, refuse_missing_ratings
from matbridge.problem.terms.cost_curves import unusable_reactive_costs
from matbridge.problem.terms.term_kinds import TERM_KINDS


def refuse_enforced_q_limits(options: Mapping[str, float | str]) -> None:
    """A converted bus's voltage, and a moved slack's output, would have no limit."""
    if options.get("pf.enforce_q_lims"):
        raise InputError(
            "mpoption pf.enforce_q_lims is for single power flows. In an optimisation problem the "
            "Q limits are constraints already, and voltages are controls. Remove it."
        )


def check_problem(definition: OpfProblem) -> None:
    """Refuse or announce. A problem from a results folder does not come here, so it opens."""
    try:
        _refuse(definition)
    except SpecError as error:
        raise _naming_ignore(error, definition) from None
    base_formulation = definition.base_formulation
    for change in definition.reassignments:
        notice(f"{definition.network.name}: {change.reason}.")
    announce_doubtful_units(definition.spec, definition.network)
    announce_outages(base_formulation.context)
    for keys in definition.spec.controls:
        keys.announce(base_formulation.context, base_formulation.states, definition.network)
    if "angle_limits" not in definition.spec.ignore and (taps := _taps_as_angles(base_formulation)):
        notice(
            f"{definition.network.name} has {taps}. They count as degrees, as in runopf. Write "
            f"{base_formulation.context.ignoring('angle_limits')} to leave them out."
        )
    _announce_fixed_outputs(base_formulation)
    _check_fixed_voltages(base_formulation)
    _check_dispatch_bounds(base_formulation)


def _refuse(definition: OpfProblem) -> None:
    refuse_unit_slips(definition.spec, definition.network)
    base_formulation = definition.base_formulation
    refuse_voltage_limits_in_per_cent(base_formulation.case)
    unusable = dict(_unsupported(base_formulation.case)) | dict(_reversed_angles(base_formulation))
    if features := [name for name in unusable if name not in definition.spec.ignore]:
        raise SpecError(
            ("case",),
            f"{definition.network.name} has {'; and '.join(unusable[name] for name in features)}. "
            f"matbridge cannot honour that. Change the case, or write "
            f"{base_formulation.context.ignoring(*features)} to solve the problem without it.",
        )
    for limit in base_formulation.limits:
        for quantity in limit.reversed() if isinstance(limit, RangeConstraint) else ():
            message = f"the lower limit on {quantity} is above the upper one. Correct the case."
            raise SpecError(("case",), message)
    refuse_missing_ratings(base_formulation.context)
    for keys in definition.spec.controls:
        keys.refuse_impossible(base_formulation.context, base_formulation.states)
    _refuse_fixed_outputs(base_formulation)


def _naming_ignore(error: SpecError, definition: OpfProblem) -> SpecError:
    """Add the value of `ignore` that lifts the refusal, of those that can cause many kinds."""
    for feature in ("held_voltages", "fixed_units"):
        lenient = definition.ignoring([*definition.spec.ignore, feature])
        try:
            _refuse(lenient)
        except SpecError:
            continue
        remedy = f"Or write {lenient.base_formulation.context.ignoring()}"
        if feature == "fixed_units":
            reasons = "; ".join(change.reason for change in definition.reassignments)
            remedy += f", to undo this change of roles: {reasons}"
        return SpecError(error.place, f"{error} {remedy}.")
    return error


def unusable_features(base_formulation: Formulation) -> dict[str, str]:
    """Return the values of `ignore` that the case needs, each with what it leaves out."""
    found = dict(_unsupported(base_formulation.case))
    if taps := _taps_as_angles(base_formulation):
        found["angle_limits"] = taps
    found |= _reversed_angles(base_formulation)
    for row in unusable_reactive_costs(base_formulation.context)[:1]:
        found["reactive_costs"] = (
            f"an unusable reactive cost ({base_formulation.case.label('gen', row)})"
        )
    return found


def _reversed_angles(base_formulation: Formulation) -> Iterator[tuple[str, str]]:
    case = base_formulation.case
    lowest, highest = case.branch[:, [c.ANGMIN, c.ANGMAX]].T
    limited = has_angle_limit(case) & base_formulation.topology.branch_on
    for row in np.flatnonzero(limited & (lowest > highest))[:1].tolist():
        what = (
            f"a lower angle limit above the upper one on {case.label('branch', row)}, where "
            f"columns 12 and 13 hold {lowest[row]:g} and {highest[row]:g}"
        )
        is_tap = has_tap_limits_for_angles(case)[row]
        yield "angle_limits", f"{what}, which look like limits on a tap" if is_tap else what


def _taps_as_angles(base_formulation: Formulation) -> str:
    """Describe the angle limits that look like limits on a tap, if there are any."""
    rows = np.flatnonzero(
        has_tap_limits_for_angles(base_formulation.case) & base_formulation.topology.branch_on
    )
    if not len(rows):
        return ""
    return f"angle limits that look like limits on a tap, on branch {listed(rows + 1)}"


def _unsupported(case: Case) -> Iterator[tuple[str, str]]:
    if case.opf_extensions:
        yield "extensions", listed(case.opf_extensions)
    gen = case.gen
    is_load = (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & (gen[:, c.GEN_STATUS] > 0)
    for row in np.flatnonzero(is_load & gen[:, [c.QMIN, c.QMAX]].any(axis=1))[:1].tolist():
        load = case.label("gen", row)
        yield "power_factors", f"a dispatchable load with a constant power factor ({load})"


def features_in_use(definition: OpfProblem) -> list[str]:
    """The values of `ignore` that would make a difference."""
    plain = definition.ignoring(get_args(CaseFeature)).base_formulation
    case = plain.case
    topology = plain.topology
    present = {
        "angle_limits": (has_angle_limit(case) & topology.branch_on).any(),
        "capability_curves": (has_capability_curve(case) & topology.gen_on).any(),
        "reactive_costs": has_reactive_costs(definition.network),
        "held_voltages": held_outside_limits(plain.context, plain.controls).any(),
        "fixed_units": reassign_roles(case.copy(), list(plain.context.labels)),
    }
    return [name for name, found in (present | dict(_unsupported(case))).items() if found]


def _outputs_besides_the_slack(base_formulation: Formulation) -> list[int]:
    topology = base_formulation.topology
    return list(np.setdiff1d(np.flatnonzero(topology.gen_on), topology.slack_gens).tolist())


def _refuse_fixed_outputs(base_formulation: Formulation) -> None:
    slots = set(base_formulation.controls.slots)
    for row in _outputs_besides_the_slack(base_formulation):
        output, lowest, highest = base_formulation.case.gen[row, [c.PG, c.PMIN, c.PMAX]]
        if CaseEntry("pg", row) not in slots and not lowest <= output <= highest:
            raise SpecError(
                ("controls",),
                f"{base_formulation.case.label('gen', row)} is no pg control, so it stays at {output:g} MW, "
                f"outside its limits of {lowest:g} to {highest:g}. Make it one.",
            )


def _announce_fixed_outputs(base_formulation: Formulation) -> None:
    case = base_formulation.case
    generators = base_formulation.context.generators
    slots = set(base_formulation.controls.slots)
    for row in _outputs_besides_the_slack(base_formulation):
        label = case.label("gen", row)
        output, lowest, highest = case.gen[row, [c.QG, c.QMIN, c.QMAX]]
        fixed = (
            not base_formulation.topology.gen_regulates[row] and CaseEntry("qg", row) not in slots
        )
        if fixed and not lowest <= output <= highest:
            notice(
                f"Every search will fail: {label} is no qg control, so it stays at {output:g} "
                f"MVAr, outside its limits of {lowest:g} to {highest:g}. Add {{kind: qg}} to the "
                "controls."
            )
        is_new = row in generators and generators[row].new and not generators[row].available
        if is_new and CaseEntry("pg", row) not in slots:
            notice(f"The new {label} is no pg control, so it stays at {case.gen[row, c.PG]:g} MW.")


def _check_fixed_voltages(base_formulation: Formulation) -> None:
    buses = base_formulation.case.bus_numbers[
        held_outside_limits(base_formulation.context, base_formulation.controls)
    ]
    if len(buses) and "held_voltages" not in base_formulation.spec.ignore:
        notice(
            f"No point is feasible: the voltage at bus {listed(buses)} is no vg control, and the "
            "case holds it outside the bus's limits. Make it one, or write "
            f"{base_formulation.context.ignoring('held_voltages')}."
        )


def _check_dispatch_bounds(base_formulation: Formulation) -> None:
    context = base_formulation.context
    scaled = base_formulation.context.generators_with("available")
    for keys in base_formulation.spec.controls:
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


def check_objectives(definition: OpfProblem, names: Sequence[str]) -> None:
    """Say what these objectives count twice, and what the problem states and they leave out."""
    if definition.original is None:
        return
    context = definition.base_formulation.context
    named = definition.spec.objectives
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
