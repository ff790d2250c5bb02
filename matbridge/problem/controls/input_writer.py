"""From vectors to the engine's inputs, for every state."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from matbridge.arrays import BatchConstants, Floats, Ints
from matbridge.grid.case import Case
from matbridge.powerflow.engine import Slot
from matbridge.problem.controls.control import Control, Edit
from matbridge.problem.states.state import State


class PlacedEdit(NamedTuple):
    """An `Edit` whose variables are columns of the whole vector."""

    how: str
    factor: float
    columns: Ints
    """Of its variable, by hour."""
    slots: list[Slot]
    place: int | None
    choices: Floats

    @classmethod
    def of(cls, edit: Edit, control: Control, columns: Ints) -> "PlacedEdit":
        place = None if edit.place is None else int(columns[0, edit.place])
        choices = () if edit.place is None else control.variables[edit.place].choices
        slots = [Slot(edit.input, int(row)) for row in edit.rows]
        own = columns[:, edit.variable]
        return cls(edit.how, edit.factor, own, slots, place, np.array(choices, dtype=float))


class InputWriter:
    """Applies the edits in their order. Those that begin a fixed cell are done in one step."""

    def __init__(self, case: Case, states: Sequence[State], edits: Sequence[PlacedEdit]) -> None:
        first: dict[Slot, PlacedEdit] = {}
        later, touched = [], dict[Slot, None]()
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
        inputs, candidates = self._base.repeat(len(points), axis=1), np.arange(len(points))
        if len(self._factors):
            direct = points.take(self._columns, axis=1) * self._factors
            inputs[..., : len(self._factors)] += direct.swapaxes(0, 1)
        for edit, columns, positions in self._later:
            chosen = 0 if edit.place is None else edit.choices.searchsorted(points[:, edit.place])
            cells, values = (slice(None), candidates, positions[chosen]), points.T[columns]
            if edit.how == "set":
                inputs[cells] = edit.factor * values
            elif edit.how == "add":
                inputs[cells] += edit.factor * values
            else:
                inputs[cells] *= 1 + edit.factor * values
        return inputs.reshape(-1, len(self.slots))
