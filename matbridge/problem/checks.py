"""What a problem's limits would not catch is refused, or said, before any search."""

from collections.abc import Mapping

import numpy as np

from matbridge.errors import InputError, listed, notice
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.powerflow.engine import Slot
from matbridge.problem.edits import generator_labels
from matbridge.problem.formulation import Formulation
from matbridge.problem.problem_keys import GeneratorSpec, SpecError


def refuse_enforced_q_limits(options: Mapping[str, float | str]) -> None:
    """A converted bus's voltage, and a moved slack's output, would have no limit."""
    if options.get("pf.enforce_q_lims"):
        raise InputError(
            "mpoption pf.enforce_q_lims is for single power flows. In an optimisation problem the "
            "Q limits are constraints already, and voltages are controls. Remove it."
        )


def check_limits(formulation: Formulation, generators: Mapping[int, GeneratorSpec]) -> None:
    limits = formulation.limits
    for violation in limits.violations((limits.lower > limits.upper)[:, 0].astype(float)):
        quantity = violation.limit.rpartition(" above ")[0]
        message = f"the lower limit on {quantity} is above the upper one. Correct the case."
        raise SpecError(("case",), message)
    _check_fixed_outputs(formulation, generators)
    _check_dispatch_bounds(formulation, generators)


def _check_fixed_outputs(formulation: Formulation, generators: Mapping[int, GeneratorSpec]) -> None:
    case, topology, slots = formulation.case, formulation.topology, set(formulation.controls.slots)
    for row in np.setdiff1d(np.flatnonzero(topology.gen_on), topology.slack_gens).tolist():
        if Slot("pg", row) in slots:
            continue
        output, lowest, highest = case.gen[row, [c.PG, c.PMIN, c.PMAX]]
        fact = f"{case.label('gen', row)} is no pg control, so it stays at {output:g} MW"
        if not lowest <= output <= highest:
            message = f"{fact}, outside its limits of {lowest:g} to {highest:g}. Make it one."
            raise SpecError(("controls",), message)
        if row in generators and generators[row].new and not generators[row].available:
            notice(f"The new {fact}.")


def _check_dispatch_bounds(
    formulation: Formulation, generators: Mapping[int, GeneratorSpec]
) -> None:
    case, slots = formulation.case, set(formulation.controls.slots)
    for spec in formulation.spec.controls:
        if spec.kind != "pg" or not spec.bounds:
            continue
        cut = [
            f"pg_{label}"
            for row, (label, gen) in enumerate(zip(generator_labels(case), case.gen, strict=True))
            if Slot("pg", row) in slots
            and (not spec.buses or gen[c.GEN_BUS] in spec.buses)
            and not (row in generators and generators[row].available)
            and (spec.bounds[0] < gen[c.PMIN] or spec.bounds[1] > gen[c.PMAX])
        ]
        if cut:
            notice(f"The generators' limits narrow the bounds of {listed(cut)}. 'p' changes them.")


def announce_ignored(case: Case) -> None:
    angles = case.branch[:, [c.ANGMIN, c.ANGMAX]]
    ignored = {
        "branch angle limits": ((angles != 0) & (np.abs(angles) < 360)).any(),
        "costs of reactive power": case.gencost is not None and len(case.gencost) > len(case.gen),
        "capability curves": case.gen[:, c.PMIN + 1 : c.PMIN + 7].any(),
        "power factors of dispatchable loads": (
            (case.gen[:, c.PMIN] < 0) & (case.gen[:, c.PMAX] == 0)
        ).any(),
    }
    if any(ignored.values()):
        names = listed(name for name, present in ignored.items() if present)
        notice(f"{case.name}: the problem does not use the case's {names}.")
