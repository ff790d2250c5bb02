"""The controls as variables of the relaxation, and the inputs that they write, in per unit."""

import numpy as np

from matbridge.errors import listed
from matbridge.optimization import Interval
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.input_writer import ResolvedEdit
from matbridge.problem.formulation import Formulation
from matbridge.relaxation.affine import Affine, total
from matbridge.relaxation.program import NoRelaxationError, Program
from matbridge.relaxation.unasked_restrictions import frozen_inputs

# A kind may do more than its edits say, so each is listed once it has been read.
_KNOWN_KINDS = {"pg", "qg", "vg", "qc", "tap", "storage"}
_KNOWN_KINDS |= {"dg", "cap", "svc", "tcsc", "tcps", "open"}
_POWERS = ("pg", "qg", "pd", "qd", "gs", "bs")
# The network is linear in these powers of a voltage and a ratio.
_EXPONENTS = {"vg": 2, "ratio": -1}


def _is_known(edit: ResolvedEdit) -> bool:
    name = edit.entries[0].input
    sets = edit.operation == "set" and edit.location is None
    if name in _POWERS:
        return sets or edit.operation == "add"
    if name in _EXPONENTS:
        return sets and edit.factor == 1
    switches = (name, edit.operation, edit.factor) == ("status", "set", 0)
    return switches or name == "shift" or (name, edit.operation) == ("x", "scale")


class RelaxedControls:
    """A variable is shared by all states that use it."""

    def __init__(self, program: Program, formulation: Formulation) -> None:
        self.program = program
        self.controls = formulation.controls
        self.base = formulation.case.base_mva
        self.freed = frozen_inputs(formulation)
        """The inputs that are no controls, and yet may take any value within their limits."""
        kinds = dict.fromkeys(keys.kind for keys in formulation.spec.controls)
        if unknown := [kind for kind in kinds if kind not in _KNOWN_KINDS]:
            raise NoRelaxationError(f"the kind {listed(unknown)} has no relaxation. Remove it.")
        self.edits: dict[CaseEntry, list[tuple[ResolvedEdit, int]]] = {}
        for edit in self.controls.edits:
            if not _is_known(edit):
                control = self.controls.names[edit.columns[0]]
                raise NoRelaxationError(f"the control {control} has no relaxation. Remove it.")
            for choice, slot in enumerate(edit.entries):
                self.edits.setdefault(slot, []).append((edit, choice))
        if self.controls.steps.any():
            program.loosen("stepped controls count as continuous")
        self._variables: dict[int, Affine] = {}
        self._places: dict[int, list[Affine]] = {}
        self._shares: dict[int, list[Affine]] = {}

    def variable(self, column: int, exponent: int = 1) -> Affine:
        """A power in per unit, or a voltage or ratio to its exponent."""
        if column not in self._variables:
            ends = float(self.controls.lower[column]), float(self.controls.upper[column])
            box = sorted(end / self.base if exponent == 1 else end**exponent for end in ends)
            self._variables[column] = self.program.variable(*box)
        return self._variables[column]

    def input(self, slot: CaseEntry, hour: int, given: float) -> Affine:
        """`given` is the cell of the case. A voltage comes squared, and a ratio inverted."""
        exponent = _EXPONENTS.get(slot.input, 1)
        value = Affine(given / self.base if exponent == 1 else given**exponent)
        for edit, choice in self.edits.get(slot, ()):
            column = int(edit.columns[hour])
            if edit.location is None:
                written = self.variable(column, exponent) * edit.factor
            else:
                written = (
                    self._spread(column, edit.location, len(edit.entries))[choice] * edit.factor
                )
            value = written if edit.operation == "set" else value + written
        return value

    def scaling(self, slot: CaseEntry) -> Interval:
        """The range of the factor on a cell, if any of the devices may be placed there."""
        least = most = 1.0
        for edit, _ in self.edits.get(slot, ()):
            ends = [self.controls.lower[edit.columns], self.controls.upper[edit.columns]]
            factors = 1 + edit.factor * np.array(ends)
            if factors.min() <= 0:
                name = self.controls.names[edit.columns[0]]
                raise NoRelaxationError(f"{name} can cancel a reactance. Narrow its bounds.")
            least = least * min(factors.min(), 1)
            most = most * max(factors.max(), 1)
        return float(least), float(most)

    def _spread(self, column: int, place: int, count: int) -> list[Affine]:
        """A device's setting, as a share for each of its places."""
        program = self.program
        if count == 1:
            return [self.variable(column)]
        if place not in self._places:
            program.loosen("a device may be spread over all of its places")
            self._places[place] = [program.variable(0, 1) for _ in range(count)]
            program.zeros.append(total(self._places[place]) - 1)
        if column not in self._shares:
            lower, upper = program.range_of(self.variable(column))
            shares = [program.implied(min(lower, 0), max(upper, 0)) for _ in range(count)]
            for share, there in zip(shares, self._places[place], strict=True):
                program.nonnegatives += [share - there * lower, there * upper - share]
            program.zeros.append(total(shares) - self.variable(column))
            self._shares[column] = shares
        return self._shares[column]
