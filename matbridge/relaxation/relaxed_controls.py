"""The controls as variables of the relaxation, and the case entries that they change.

The relaxation also frees some entries that are not controls. A power flow fixes some quantities
that runopf may choose, so a problem can be narrower than runopf's although none of its keys asks
for that. The bound holds for both problems, and each such restriction gets a remark.
"""

import numpy as np

from matbridge.errors import listed
from matbridge.grid import columns as c
from matbridge.optimization import Interval
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.input_writer import ResolvedEdit
from matbridge.problem.constraints.case_limits import CapabilityCurves
from matbridge.problem.controls.setpoints import ReactivePower, VoltageSetpoint
from matbridge.problem.formulation import Formulation
from matbridge.problem.terms.thermal import FuelCost
from matbridge.relaxation.program import Affine, ConicProgram, NoRelaxationError, affine_sum

# The kinds of control that have a relaxation. `matbridge bound` refuses any other kind.
#
# A kind needs no function here, because the relaxation is built from its edits. It has to be
# listed all the same, because a kind may do more than its edits say. Add a new kind if:
#   1. It changes the case only through its edits and through `ControlSpec.prepare`.
#   2. `_can_relax` accepts each of its edits.
#   3. Its variables are within their bounds after any repair.
# A constraint that the kind brings needs an entry in RELAXED_CONSTRAINTS, or else it is left out.
RELAXED_CONTROL_KINDS = {"pg", "qg", "vg", "qc", "tap", "storage"}
RELAXED_CONTROL_KINDS |= {"dg", "load", "cap", "svc", "tcsc", "tcps", "open"}

# The inputs that are in MW or MVAr.
_POWER_INPUTS = ("pg", "qg", "pd", "qd", "gs", "bs")
# The relaxation works with the square of a voltage setpoint, and the inverse of a tap ratio.
_EXPONENTS = {"vg": 2, "ratio": -1}
_DESCRIPTIONS = {
    "qg": "the Q of the generator",
    "pg": "the P of the generator",
    "vg": "the voltage",
}


def _can_relax(edit: ResolvedEdit) -> bool:
    name = edit.entries[0].input
    sets_fixed_entry = edit.operation == "set" and edit.location is None
    if name in _POWER_INPUTS:
        return sets_fixed_entry or edit.operation == "add"
    if name in _EXPONENTS:
        return sets_fixed_entry and edit.factor == 1
    opens_branch = (name, edit.operation, edit.factor) == ("status", "set", 0)
    return opens_branch or name == "shift" or (name, edit.operation) == ("x", "scale")


class RelaxedControls:
    """The controls' variables in the program. All operating points of a decision share them."""

    def __init__(self, program: ConicProgram, formulation: Formulation) -> None:
        self.program = program
        self.controls = formulation.controls
        self.base_mva = formulation.case.base_mva
        self.freed = _entries_to_free(formulation)
        """The entries that are not controls, and yet may take any value within their limits."""
        _remark_on_restrictions(program, formulation, self.freed)
        kinds = dict.fromkeys(spec.kind for spec in formulation.spec.controls)
        if unknown := [kind for kind in kinds if kind not in RELAXED_CONTROL_KINDS]:
            raise NoRelaxationError(f"the kind {listed(unknown)} has no relaxation. Remove it.")
        self.edits: dict[CaseEntry, list[tuple[ResolvedEdit, int]]] = {}
        """By case entry, the edits that may change it, and its index in their `entries`."""
        for edit in self.controls.edits:
            if not _can_relax(edit):
                control = self.controls.names[edit.columns[0]]
                raise NoRelaxationError(f"the control {control} has no relaxation. Remove it.")
            for choice, entry in enumerate(edit.entries):
                self.edits.setdefault(entry, []).append((edit, choice))
        if any(variable.step or variable.sizes for variable in self.controls.of_one_decision):
            program.add_remark("stepped controls count as continuous")
        if any(getattr(spec, "distinct", False) for spec in formulation.spec.controls):
            program.add_remark("distinct devices may share a place")
        # These three are by column of the control vector, and are filled on first use.
        self._variables: dict[int, Affine] = {}
        self._indicators: dict[int, list[Affine]] = {}
        self._shares: dict[int, list[Affine]] = {}

    def _converted(self, value: float, exponent: int) -> float:
        """Return a power in per unit, or a voltage or tap ratio raised to its exponent."""
        return value / self.base_mva if exponent == 1 else value**exponent

    def variable(self, column: int, exponent: int = 1) -> Affine:
        """Return the variable for a column of the control vector. A power is in per unit."""
        if column not in self._variables:
            ends = [self.controls.lower[column], self.controls.upper[column]]
            lower, upper = sorted(self._converted(float(end), exponent) for end in ends)
            self._variables[column] = self.program.bounded(lower, upper)
        return self._variables[column]

    def entry_value(self, entry: CaseEntry, decision: int, case_value: float) -> Affine:
        """Return an entry after all edits: a power in per unit, a voltage², or 1 / tap ratio."""
        exponent = _EXPONENTS.get(entry.input, 1)
        value = Affine(self._converted(case_value, exponent))
        for edit, choice in self.edits.get(entry, ()):
            column = int(edit.columns[decision])
            if edit.location is None or len(edit.entries) == 1:
                setting = self.variable(column, exponent)
            else:
                setting = self._shares_by_location(column, edit.location, len(edit.entries))[choice]
            change = setting * edit.factor_in(decision)
            value = change if edit.operation == "set" else value + change
        return value

    def scaling_range(self, entry: CaseEntry) -> Interval:
        """Return the range of the factor on an entry, if any of the devices may be placed there."""
        lowest = 1.0
        highest = 1.0
        for edit, _ in self.edits.get(entry, ()):
            ends = [self.controls.lower[edit.columns], self.controls.upper[edit.columns]]
            factors = 1 + edit.factor * np.array(ends)
            if factors.min() <= 0:
                name = self.controls.names[edit.columns[0]]
                raise NoRelaxationError(f"{name} can cancel a reactance. Narrow its bounds.")
            lowest *= min(factors.min(), 1)
            highest *= max(factors.max(), 1)
        return float(lowest), float(highest)

    def _shares_by_location(self, column: int, location: int, count: int) -> list[Affine]:
        """Return the share s_k of a device's setting x at each of its `count` possible locations.

        The indicator u_k is 1 at the device's location, and 0 elsewhere. It is relaxed to
        0 ≤ u_k ≤ 1, with Σ u_k = 1, Σ s_k = x and lower u_k ≤ s_k ≤ upper u_k.
        """
        program = self.program
        if location not in self._indicators:
            program.add_remark("a device may be spread over all of its places")
            self._indicators[location] = [program.bounded(0, 1) for _ in range(count)]
            program.equalities.append(affine_sum(self._indicators[location]) - 1)
        if column not in self._shares:
            lower, upper = program.range_of(self.variable(column))
            shares = [program.auxiliary(min(lower, 0), max(upper, 0)) for _ in range(count)]
            for share, indicator in zip(shares, self._indicators[location], strict=True):
                program.inequalities += [share - indicator * lower, indicator * upper - share]
            program.equalities.append(affine_sum(shares) - self.variable(column))
            self._shares[column] = shares
        return self._shares[column]


def _entries_to_free(formulation: Formulation) -> set[CaseEntry]:
    """Return the entries that keep the case's value only because of a default or a new slack.

    A `vg` control is meant to free the reactive dispatch, but it misses the generators on PQ
    buses. A `qg` control shows that the user has chosen among those generators.
    """
    topology = formulation.topology
    gen = formulation.case.gen
    kinds = set(map(type, formulation.spec.controls))
    fixed = set(formulation.context.frozen_by_roles)
    if VoltageSetpoint in kinds and ReactivePower not in kinds:
        has_range = gen[:, c.QMIN] < gen[:, c.QMAX]
        on_pq_bus = topology.gen_on & ~topology.gen_regulates
        fixed |= {CaseEntry("qg", row) for row in np.flatnonzero(on_pq_bus & has_range).tolist()}
    return fixed - set(formulation.controls.entries)


def _remark_on_restrictions(
    program: ConicProgram, formulation: Formulation, freed: set[CaseEntry]
) -> None:
    """Add a remark for each restriction that the problem has and the relaxation does not."""

    def buses(rows: list[int]) -> str:
        return listed(np.unique(formulation.case.gen[rows, c.GEN_BUS]).astype(int))

    for kind, quantity in _DESCRIPTIONS.items():
        if rows := [entry.row for entry in freed if entry.input == kind]:
            program.add_remark(
                f"the problem is narrower than runopf's: it fixes {quantity} at bus {buses(rows)}, "
                f"which the bound leaves free (add a {kind} control to free it in a search too)"
            )
    if rows := _restricted_by_q_sharing(formulation):
        program.add_remark(
            f"the problem is narrower than runopf's: the generators at bus {buses(rows)} share "
            "their Q in fixed parts, which the bound leaves free"
        )


def _restricted_by_q_sharing(formulation: Formulation) -> list[int]:
    """Return the generators for which it matters how the power flow divides the Q of their bus.

    Each generator gets the same fraction of its range. That is no restriction under Qmin and Qmax
    alone, but it is one under a reactive cost or a capability curve.
    """
    topology = formulation.topology
    gen = formulation.case.gen
    matters = np.zeros(len(gen), dtype=bool)
    for constraint in formulation.constraints:
        if isinstance(constraint, CapabilityCurves):
            matters[constraint.rows] = True
    for _, term in formulation.terms[0]:
        if isinstance(term, FuelCost):
            curves = term.curves
            priced = [*np.flatnonzero(curves.polynomials[:-1].any(axis=0)), *curves.segments]
            matters[[row - len(gen) for row in priced if row >= len(gen)]] = True
    flexible = topology.gen_regulates & (gen[:, c.QMIN] < gen[:, c.QMAX])
    per_bus = np.bincount(topology.gen_bus[flexible], minlength=len(topology.bus_on))
    return list(np.flatnonzero(matters & flexible & (per_bus[topology.gen_bus] > 1)).tolist())
