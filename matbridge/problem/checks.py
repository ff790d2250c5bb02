"""The checks of a user's problem, which refuse it or give notices before any search starts.

Each kind has its own checks, which are called from here. A problem from a results folder is not
checked, because it must open whatever it holds.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from matbridge.errors import InputError, listed, notice
from matbridge.files.tables import ROW_NUMBERS, announce_unused, column_key
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.problem.base.context import Context
from matbridge.problem.base.gencost import unusable_reactive_costs, varying_costs
from matbridge.problem.base.keys import (
    IMPLAUSIBLE_FACTOR,
    SpecError,
    per_cent_error,
    require_per_unit,
)
from matbridge.problem.base.weighted_sum import as_risk
from matbridge.problem.bus_roles import reassign_roles
from matbridge.problem.case_edits import has_reactive_costs
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.formulation import Formulation
from matbridge.problem.opf import OpfProblem
from matbridge.problem.registry import CONSTRAINT_KINDS, TERM_KINDS
from matbridge.problem.spec import CASE_FEATURES, CONSTRAINT_FEATURES, GeneratorSpec, ProblemSpec

# An impedance that is this many times the case's own is probably in per cent.
_IMPEDANCE_PER_CENT = (50, 200)
# These columns of a profile need no key. `matbridge scenarios` writes the last two.
_ALWAYS_USED = (
    "load_percent",
    "hour",
    "state",
    "scenario",
    *ROW_NUMBERS,
    "wind_speed",
    "irradiance",
)


def refuse_enforced_q_limits(options: Mapping[str, float | str]) -> None:
    """Refuse the option, because a bus that it converts to PQ would have no voltage limit."""
    if options.get("pf.enforce_q_lims"):
        raise InputError(
            "mpoption pf.enforce_q_lims is for single power flows. In an optimisation problem the "
            "Q limits are constraints already, and voltages are controls. Remove it."
        )


def check_problem(problem: OpfProblem) -> None:
    """Raise a SpecError if the problem cannot be meant as it is written, or give its notices."""
    try:
        _refuse(problem)
    except SpecError as error:
        raise _with_ignore_as_remedy(error, problem) from None
    formulation = problem.base_formulation
    for change in problem.reassignments:
        notice(f"{problem.original.name}: {change.reason}.")
    _announce_impedances_in_per_cent(problem.spec, problem.original)
    for spec in problem.spec.expansions + problem.spec.controls:
        spec.announce(formulation.context)
    for constraint in formulation.constraints:
        constraint.announce()
    _announce_unused_columns(problem)


def _announce_unused_columns(problem: OpfProblem) -> None:
    """Name the profile's columns that no key reads. A user's function may read any of them."""
    spec = problem.spec
    context = problem.base_formulation.context
    used = [name for control in spec.controls for name in control.profile_columns()]
    used += context.generators_with("available").values()
    used += [
        name for cost in context.generators_with("cost").values() for name in cost.columns.values()
    ]
    unused = [
        name
        for name, values in context.states.columns.items()
        if name not in (*_ALWAYS_USED, *map(column_key, used))
        and not np.array_equal(values, context.weights)
    ]
    if not any(problem.user_functions.values()):
        announce_unused("profile", unused)


def _refuse(problem: OpfProblem) -> None:
    _refuse_keys_in_per_cent(problem.spec, problem.original)
    formulation = problem.base_formulation
    context = formulation.context
    _refuse_voltage_limits_in_per_cent(context.case)
    unusable = _unsupported_features(context.case) | _unusable_constraints(context)
    if features := [name for name in unusable if name not in context.ignored]:
        raise SpecError(
            ("case",),
            f"{problem.original.name} has {'; and '.join(unusable[name] for name in features)}. "
            f"matbridge cannot honour that. Change the case, or write "
            f"{context.ignore_key(*features)} to solve the problem without it.",
        )
    varying_costs(context)  # This refuses a coefficient whose column is missing.
    for expansion in problem.spec.expansions:
        expansion.refuse_impossible(context)
    for index, control in enumerate(problem.spec.controls):
        control.refuse_impossible(context, ("controls", index))
    for constraint in formulation.constraints:
        constraint.refuse_impossible()


def _with_ignore_as_remedy(error: SpecError, problem: OpfProblem) -> SpecError:
    """If one more value of `ignore` would lift the refusal, add that remedy to its message."""
    for feature in (*CONSTRAINT_FEATURES, "fixed_units"):
        if feature in str(error):
            continue
        lenient = problem.ignoring([*problem.spec.ignore, feature])
        try:
            _refuse(lenient)
        except SpecError:
            continue
        remedy = f"Or write {lenient.base_formulation.context.ignore_key()}"
        if feature == "fixed_units":
            reasons = "; ".join(change.reason for change in problem.reassignments)
            remedy += f", to undo this change of roles: {reasons}"
        return SpecError(error.key_path, f"{error} {remedy}.")
    return error


def _refuse_keys_in_per_cent(spec: ProblemSpec, original: Case) -> None:
    if spec.load_voltage:
        require_per_unit(spec.load_voltage, ("load_voltage",))
    for row, nominal in enumerate(np.maximum(np.abs(original.branch[:, c.TAP]), 1).tolist(), 1):
        branch = spec.branches.get(str(row))
        if branch and branch.ratio and branch.ratio > IMPLAUSIBLE_FACTOR * nominal:
            key_path = ("branches", str(row), "ratio")
            raise per_cent_error(key_path, branch.ratio, "in per unit", f"{branch.ratio / 100:g}")


def _refuse_voltage_limits_in_per_cent(case: Case) -> None:
    live = case.bus[:, c.BUS_TYPE] != c.ISOLATED
    for row in np.flatnonzero(live & (case.bus[:, c.VMIN] > IMPLAUSIBLE_FACTOR)).tolist():
        raise SpecError(
            ("case",),
            f"{case.label('bus', row)} has Vmin = {case.bus[row, c.VMIN]:g}, but voltage limits "
            "are in per unit. Write like 0.95 and 1.05 in the case.",
        )


def _announce_impedances_in_per_cent(spec: ProblemSpec, original: Case) -> None:
    for number, branch in spec.branches.items():
        for key, column in (("r", c.BR_R), ("x", c.BR_X), ("b", c.BR_B)):
            value = getattr(branch, key) or 0
            given = original.branch[int(number) - 1, column]
            if given and _IMPEDANCE_PER_CENT[0] <= value / given <= _IMPEDANCE_PER_CENT[1]:
                notice(
                    f"branches.{number}.{key} is {value:g}, and the case has {given:g}. Both are "
                    f"in per unit. If you mean per cent, write {value / 100:g}."
                )


def _unsupported_features(case: Case) -> dict[str, str]:
    """Describe what the case has that no kind can model, by the value of `ignore` that names it."""
    found = {"extensions": listed(case.opf_extensions)} if case.opf_extensions else {}
    gen = case.gen
    is_load = (gen[:, c.PMIN] < 0) & (gen[:, c.PMAX] == 0) & (gen[:, c.GEN_STATUS] > 0)
    for row in np.flatnonzero(is_load & gen[:, [c.QMIN, c.QMAX]].any(axis=1))[:1].tolist():
        load = case.label("gen", row)
        found["power_factors"] = f"a dispatchable load with a constant power factor ({load})"
    return found


def _unusable_constraints(context: Context) -> dict[str, str]:
    kinds = CONSTRAINT_KINDS.values()
    return {kind.case_feature: text for kind in kinds if (text := kind.unusable_data(context))}


def unusable_features(formulation: Formulation) -> dict[str, str]:
    """Return the values of `ignore` that the case needs, each with what it leaves out."""
    context = formulation.context
    found = _unsupported_features(context.case)
    for kind in CONSTRAINT_KINDS.values():
        if text := kind.unusable_data(context) or kind.doubtful_data(context):
            found[kind.case_feature] = text
    for row in unusable_reactive_costs(context)[:1]:
        found["reactive_costs"] = f"an unusable reactive cost ({context.case.label('gen', row)})"
    return found


def features_in_use(problem: OpfProblem) -> list[str]:
    """Return the values of `ignore` that would make a difference."""
    plain = problem.ignoring(CASE_FEATURES).base_formulation
    kinds = CONSTRAINT_KINDS.values()
    found = [k.case_feature for k in kinds if k.case_has_feature(plain.context, plain.controls)]
    if has_reactive_costs(problem.original):
        found.append("reactive_costs")
    if reassign_roles(plain.case.copy(), list(plain.context.labels)):
        found.append("fixed_units")
    return [*found, *_unsupported_features(plain.case)]


def check_objectives(problem: ProblemDefinition, names: Sequence[str]) -> None:
    """Say what these objectives count twice, and which of the problem's data they leave out."""
    if not isinstance(problem, OpfProblem):
        return
    context = problem.base_formulation.context
    chosen = dict(map(problem.objective, names))
    for name, objective in chosen.items():
        for component in [*CONSTRAINT_KINDS.values(), *TERM_KINDS.values()]:
            component.announce_objective(context, name, objective)
        for term in set(problem.built_in_terms(objective)) & set(objective.weights):
            for twice in set(TERM_KINDS[term].includes) & set(objective.weights):
                notice(f"The objective {name} counts {twice} twice: {term} includes it already.")
    used = {
        term for each in (problem.spec.objectives | chosen).values() for term in each.term_names
    }
    for term in sorted(set(problem.user_functions["terms"]) - used):
        notice(f"No objective has your term {term}. Add it to one, like fuel + 3*{term}.")
    if problem.base_formulation.controls.prices() and "investment" not in used:
        notice("Devices have prices, but no objective has the term investment to use them.")
    for name, objective in chosen.items():
        if len(context.base_cases) == 1 and any(map(as_risk, objective.weights)):
            notice(
                f"The objective {name} takes max or cvar over the states, but there is no profile."
            )
    for term in TERM_KINDS:
        if (
            term in GeneratorSpec.model_fields
            and term not in used
            and context.generators_with(term)
        ):
            notice(f"Generators have '{term}', but no objective has the term {term} to use it.")
