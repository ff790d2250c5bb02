"""Turning control vectors into the inputs of the power flow, at every operating point."""

from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple, get_args

import numpy as np

from matbridge.arrays import BatchConstants, Floats, Ints
from matbridge.grid.case import Case
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.kernels import compiled_loop
from matbridge.problem.base.operating_points import OperatingPoint

Operation = Literal["set", "add", "scale"]
OPERATIONS = get_args(Operation)
_LONGEST_LOOKUP_TABLE = 20_000


class ResolvedEdit(NamedTuple):
    """An `Edit` of a control, with its variables located in the whole control vector."""

    operation: str
    factor: float
    columns: Ints
    """The column of its variable, for each decision."""
    entries: list[CaseEntry]
    """The entry that it changes, or one entry for each of `choices`."""
    location: int | None
    """The column of the categorical variable that chooses the entry, if there is one."""
    choices: Floats
    series: Floats | None = None
    """A further factor for each decision, if the edit follows a column of the profile."""

    def factor_in(self, decision: int) -> float:
        return self.factor * (1 if self.series is None else float(self.series[decision]))


class InputWriter:
    """Applies the edits in their order to the case of each operating point.

    Most edits are the first to change one fixed entry. These direct edits are made together, as
    base + factor × variable. The later edits are made one at a time.
    """

    def __init__(
        self, case: Case, points: Sequence[OperatingPoint], edits: Sequence[ResolvedEdit]
    ) -> None:
        first: dict[CaseEntry, ResolvedEdit] = {}
        later = []
        touched = dict[CaseEntry, None]()
        for edit in edits:
            is_direct = edit.location is None and edit.operation != "scale" and edit.series is None
            if is_direct and edit.entries[0] not in touched:
                first[edit.entries[0]] = edit
            else:
                later.append(edit)
            touched |= dict.fromkeys(edit.entries)
        decisions = [point.decision for point in points]
        direct = sorted(first, key=lambda entry: first[entry].columns[0])
        # Thousands of points may share one list of entries, which is then looked at only once.
        lists = {id(point.changes.entries): point.changes.entries for point in points}
        changed = [entry for entries in lists.values() for entry in entries]
        self.entries = list(dict.fromkeys([*direct, *touched, *changed]))
        position = {entry: k for k, entry in enumerate(self.entries)}
        values = [getattr(case, entry.table)[entry.row, entry.column] for entry in self.entries]
        self._base = np.tile(np.array(values, dtype=float), (len(points), 1, 1))
        targets = {
            key: np.array([position[e] for e in each], np.intp) for key, each in lists.items()
        }
        for base, point in zip(self._base[:, 0], points, strict=True):
            base[targets[id(point.changes.entries)]] = point.changes.values
        self._base[..., [position[e] for e in direct if first[e].operation == "set"]] = 0
        self._factors = np.array([first[entry].factor for entry in direct], dtype=float)
        columns = np.array([first[entry].columns[decisions] for entry in direct], dtype=np.intp)
        self._columns = columns.reshape(-1, len(points)).T
        self._later = [
            (edit, edit.columns[decisions], np.array([position[entry] for entry in edit.entries]))
            for edit in later
        ]
        factors = [
            e.factor * (np.ones(len(points)) if e.series is None else e.series[decisions])
            for e in later
        ]
        self._later_factors = np.reshape(factors, (len(later), len(points)))
        # In the commonest problem, variable k is entry k. That takes two passes over the batch.
        self._affine = None
        if not later and self._columns.tolist() == [list(range(len(self.entries)))]:
            self._affine = BatchConstants([self._factors, self._base[0, 0]], axis=1)

    def __call__(self, points: Floats) -> Floats:
        """Return the inputs, with shape (operating points × candidates, entries).

        `points` has the shape (candidates, variables). Each categorical variable must have one of
        its choices.
        """
        if self._affine:
            factors, offsets = self._affine(len(points))
            inputs = points * factors
            inputs += offsets
            return inputs
        inputs = self._base.repeat(len(points), axis=1)
        if len(self._factors):
            direct = points.take(self._columns, axis=1) * self._factors
            inputs[..., : len(self._factors)] += direct.swapaxes(0, 1)
        for (edit, columns, positions), factors in zip(
            self._later, self._later_factors, strict=True
        ):
            location = edit.location
            chosen = 0 if location is None else edit.choices.searchsorted(points[:, location])
            target = slice(None), np.arange(len(points)), positions[chosen]
            values = factors[:, None] * points.T[columns]
            if edit.operation == "set":
                inputs[target] = values
            elif edit.operation == "add":
                inputs[target] += values
            else:
                inputs[target] *= 1 + values
        return inputs.reshape(-1, len(self.entries))

    def compiled_kernel(self) -> Callable[[Floats], Floats]:
        """Return a function that gives the same inputs from a compiled loop."""
        edits = []
        positions = list[int]()
        for edit, _, targets in self._later:
            # Choices are whole numbers, so a lookup table gives the entry without a search.
            first, last = edit.choices[[0, -1]] if len(edit.choices) else (0, 0)
            if last - first > _LONGEST_LOOKUP_TABLE:
                return self
            location = -1 if edit.location is None else edit.location
            edits.append((OPERATIONS.index(edit.operation), location, len(positions) - int(first)))
            positions += targets[edit.choices.searchsorted(np.arange(first, last + 1))].tolist()
        count = len(self._base)
        loop = compiled_loop(_write)
        constants = (
            self._base[:, 0].copy(),
            self._columns.astype(np.uintp, "C"),
            self._factors,
            np.array(edits, dtype=np.intp).reshape(-1, 3),
            self._later_factors,
            np.array([columns for _, columns, _ in self._later], dtype=np.intp).reshape(-1, count),
            np.array(positions, dtype=np.intp),
        )

        def write(points: Floats) -> Floats:
            inputs = np.empty((count * len(points), len(self.entries)))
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
    """Fill `inputs`, for each operating point p and candidate k.

    A row of `edits` holds the index of the operation, the column of the location or -1, and the
    offset of the edit's lookup table in `positions`.
    """
    count = len(points)
    direct = np.uintp(len(direct_factors))
    for p in range(len(base)):
        rows = inputs[p * count : (p + 1) * count]
        for k in range(count):
            for entry in range(direct):
                written = points[k, direct_columns[p, entry]] * direct_factors[entry]
                rows[k, entry] = base[p, entry] + written
            for entry in range(direct, np.uintp(base.shape[1])):
                rows[k, entry] = base[p, entry]
        for e in range(len(edits)):
            operation, location, offset = edits[e]
            column = columns[e, p]
            for k in range(count):
                index = offset + (int(points[k, location]) if location >= 0 else 0)
                # numba checks no bounds, so the index is clipped here.
                target = positions[min(max(index, 0), len(positions) - 1)]
                value = factors[e, p] * points[k, column]
                if operation == 0:
                    rows[k, target] = value
                elif operation == 1:
                    rows[k, target] += value
                else:
                    rows[k, target] *= 1 + value
