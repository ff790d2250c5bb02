"""From vectors to the engine's inputs, for every state."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from matbridge.arrays import BatchConstants, Floats, Ints
from matbridge.grid.case import Case
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.controls.control import Control, Edit
from matbridge.problem.shortcuts import compiled_loop
from matbridge.problem.states.state import OperatingPoint

_HOW = ("set", "add", "scale")
_LONGEST_TABLE = 20_000


class ResolvedEdit(NamedTuple):
    """An `Edit` whose variables are columns of the whole vector."""

    how: str
    factor: float
    columns: Ints
    """Of its variable, by hour."""
    slots: list[CaseEntry]
    place: int | None
    choices: Floats

    @classmethod
    def of(cls, edit: Edit, control: Control, columns: Ints) -> "ResolvedEdit":
        place = None if edit.place is None else int(columns[0, edit.place])
        choices = () if edit.place is None else control.variables[edit.place].choices
        slots = [CaseEntry(edit.input, int(row)) for row in edit.rows]
        own = columns[:, edit.variable]
        return cls(edit.how, edit.factor, own, slots, place, np.array(choices, dtype=float))


class InputWriter:
    """Applies the edits in their order. Those that begin a fixed cell are done in one step."""

    def __init__(
        self, case: Case, states: Sequence[OperatingPoint], edits: Sequence[ResolvedEdit]
    ) -> None:
        first: dict[CaseEntry, ResolvedEdit] = {}
        later = []
        touched = dict[CaseEntry, None]()
        for edit in edits:
            if edit.place is None and edit.how != "scale" and edit.slots[0] not in touched:
                first[edit.slots[0]] = edit
            else:
                later.append(edit)
            touched |= dict.fromkeys(edit.slots)
        hours = [state.hour for state in states]
        direct = sorted(first, key=lambda slot: first[slot].columns[0])
        changed = [slot for state in states for slot in state.changes]
        self.slots = list(dict.fromkeys([*direct, *touched, *changed]))
        position = {slot: k for k, slot in enumerate(self.slots)}
        cells = [getattr(case, slot.table)[slot.row, slot.column] for slot in self.slots]
        self._base = np.tile(np.array(cells, dtype=float), (len(states), 1, 1))
        for base, state in zip(self._base, states, strict=True):
            base[0, [position[slot] for slot in state.changes]] = list(state.changes.values())
        self._base[..., [position[slot] for slot in direct if first[slot].how == "set"]] = 0
        self._factors = np.array([first[slot].factor for slot in direct], dtype=float)
        self._columns = np.array([first[slot].columns[hours] for slot in direct], dtype=np.intp)
        self._columns = self._columns.reshape(-1, len(states)).T
        self._later = [
            (edit, edit.columns[hours], np.array([position[slot] for slot in edit.slots]))
            for edit in later
        ]
        # The commonest problem, a cell for each variable, takes two passes over the batch.
        self._affine = None
        if not later and self._columns.tolist() == [list(range(len(self.slots)))]:
            self._affine = BatchConstants([self._factors, self._base[0, 0]], axis=1)

    def __call__(self, points: Floats) -> Floats:
        """A row per state and candidate, with a value for each slot. Choices must be valid."""
        if self._affine:
            factors, offsets = self._affine(len(points))
            inputs = points * factors
            inputs += offsets
            return inputs
        inputs = self._base.repeat(len(points), axis=1)
        candidates = np.arange(len(points))
        if len(self._factors):
            direct = points.take(self._columns, axis=1) * self._factors
            inputs[..., : len(self._factors)] += direct.swapaxes(0, 1)
        for edit, columns, positions in self._later:
            chosen = 0 if edit.place is None else edit.choices.searchsorted(points[:, edit.place])
            cells = (slice(None), candidates, positions[chosen])
            values = points.T[columns]
            if edit.how == "set":
                inputs[cells] = edit.factor * values
            elif edit.how == "add":
                inputs[cells] += edit.factor * values
            else:
                inputs[cells] *= 1 + edit.factor * values
        return inputs.reshape(-1, len(self.slots))

    def shortcut(self) -> Callable[[Floats], Floats]:
        """The same in a compiled loop, where that is quicker."""
        edits = []
        factors = []
        columns = []
        positions = list[int]()
        for edit, by_state, cells in self._later:
            # Choices are whole numbers, so a table gives the cell without a search.
            first, last = edit.choices[[0, -1]] if len(edit.choices) else (0, 0)
            if last - first > _LONGEST_TABLE:
                return self
            numbers = np.arange(first, last + 1)
            place = -1 if edit.place is None else edit.place
            edits.append((_HOW.index(edit.how), place, len(positions) - int(first)))
            factors.append(edit.factor)
            columns.append(by_state)
            positions += cells[edit.choices.searchsorted(numbers)].tolist()
        states = len(self._base)
        width = len(self.slots)
        loop = compiled_loop(_write)
        direct = (self._columns.astype(np.uintp, "C"), self._factors)
        later = (
            np.array(edits, dtype=np.intp).reshape(-1, 3),
            np.array(factors, dtype=float),
            np.array(columns, dtype=np.intp).reshape(-1, states),
            np.array(positions, dtype=np.intp),
        )
        constants = self._base[:, 0].copy(), *direct, *later

        def write(points: Floats) -> Floats:
            inputs = np.empty((states * len(points), width))
            loop(np.ascontiguousarray(points, dtype=float), inputs, *constants)
            return inputs

        return write


def _write(
    points: Floats,
    inputs: Floats,
    base: Floats,
    direct_columns: Ints,
    direct_factors: Floats,
    edits: Ints,
    factors: Floats,
    columns: Ints,
    positions: Ints,
) -> None:
    """Rows of `edits`: how, the variable of its place or -1, and where its `positions` lie."""
    count = len(points)
    direct = np.uintp(len(direct_factors))
    for state in range(len(base)):
        own = inputs[state * count : (state + 1) * count]
        for k in range(count):
            for slot in range(direct):
                written = points[k, direct_columns[state, slot]] * direct_factors[slot]
                own[k, slot] = base[state, slot] + written
            for slot in range(direct, np.uintp(base.shape[1])):
                own[k, slot] = base[state, slot]
        for e in range(len(edits)):
            how = edits[e, 0]
            place = edits[e, 1]
            first = edits[e, 2]
            column = columns[e, state]
            for k in range(count):
                entry = first + (int(points[k, place]) if place >= 0 else 0)
                cell = positions[min(max(entry, 0), len(positions) - 1)]  # nothing checks bounds
                value = factors[e] * points[k, column]
                if how == 0:
                    own[k, cell] = value
                elif how == 1:
                    own[k, cell] += value
                else:
                    own[k, cell] *= 1 + value
