"""Prohibited operating zones: open intervals of a generator's output, in the intact network."""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import pairwise
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from matbridge.arrays import Bools, Floats, column_sums
from matbridge.files.models import Bounds, SpecModel, key_error
from matbridge.optimization import Interval
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.context import Context, SpecError
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.limits.limit import Constraint
from matbridge.problem.shortcuts import Accumulator, compiled_loop
from matbridge.problem.solved import BatchSolution
from matbridge.problem.violation import Violation

if TYPE_CHECKING:
    from matbridge.problem.objective import Objective

# A shift aims this much past the zone's edge, because the losses change with the dispatch.
_SHIFT_OVERSHOOT = 1.1


def as_intervals(value: Any) -> Any:
    """One zone may be written without the outer brackets."""
    bare = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if bare else value


class ZoneKeys(SpecModel):
    zones: Annotated[list[Bounds], BeforeValidator(as_intervals)] = Field(default_factory=list)
    """Prohibited zones in MW, as open intervals."""

    @model_validator(mode="after")
    def _apart(self) -> Self:
        if any(one[1] > other[0] for one, other in pairwise(sorted(self.zones))):
            raise key_error("zones", "two zones overlap. Merge them.")
        return self


class Zones(Constraint):
    """A controlled unit is moved out of its zones. Any other, such as the slack, is penalised."""

    reads_only_monitored: ClassVar[bool] = True
    generator_keys: ClassVar[type[SpecModel] | None] = ZoneKeys
    reported_as: ClassVar[str] = "zone_penalty"

    def __init__(self, context: Context, controls: VariableSet) -> None:
        self.context = context
        self.controls = controls
        self.rule = context.spec.slack_zones
        self.prohibited_zones = {
            row: sorted(z) for row, z in context.generators_with("zones").items()
        }
        self.may_retry = self.rule == "shift"
        if self.may_retry and controls.hours > 1:
            raise SpecError(("slack_zones",), "shift is for a single hour. Choose another.")
        moved = []
        penalised = []
        for row, zones in self.prohibited_zones.items():
            columns = controls.setting(CaseEntry("pg", row))
            if columns is None:
                penalised += [(row, *zone) for zone in zones]
            else:
                moved += [(k, *zone, *self._exits(row, k, zone)) for k in columns for zone in zones]
        self.moved = np.array(moved, dtype=float).reshape(-1, 5)
        """Rows of: the variable, the zone's edges, and where its two halves lead."""
        self.penalised = np.array(penalised, dtype=float).reshape(-1, 3)
        """Rows of: the generator, and the zone's edges."""
        base = context.case.base_mva if context.spec.penalty.per_unit else 1
        self.weight = context.spec.penalty.zone / base ** (
            1 + (self.rule in ("squared", "barrier"))
        )

    @classmethod
    def of(cls, context: Context, controls: VariableSet, objective: "Objective") -> "Zones | None":
        return cls(context, controls) if objective.zones else None

    def _exits(self, row: int, column: int, zone: Interval) -> Interval:
        """The zone's edges, but only those within the control's bounds."""
        down = zone[0] >= self.controls.lower[column]
        up = zone[1] <= self.controls.upper[column]
        if not down and not up:
            name = self.controls.names[column]
            message = f"the zone {list(zone)} covers all of {name}'s range. Narrow it."
            raise SpecError(("generators", self.context.labels[row], "zones"), message)
        return zone[0] if down else zone[1], zone[1] if up else zone[0]

    def repairer(self, compiled: bool) -> Callable[[Floats], None]:
        return partial(compiled_loop(_move_out), self.moved) if compiled else self._move_out

    def _move_out(self, points: Floats) -> None:
        columns = self.moved[:, 0].astype(int)
        down = points.T[columns] - self.moved[:, [1]]
        up = self.moved[:, [2]] - points.T[columns]
        zones, rows = (np.minimum(down, up) > 0).nonzero()
        points[rows, columns[zones]] = self.moved[zones, 3 + (down > up)[zones, rows]]

    def _to_edges(self, solved: BatchSolution) -> tuple[Floats, Floats]:
        """For each penalised zone and intact flow, the way down to one edge and up to the other."""
        outputs = solved.intact().flows["pg"][self.penalised[:, 0].astype(int)]
        return outputs - self.penalised[:, [1]], self.penalised[:, [2]] - outputs

    def _depths(self, solved: BatchSolution) -> Floats:
        return np.maximum(np.minimum(*self._to_edges(solved)), 0.0)

    def penalty(self, solved: BatchSolution) -> Floats:
        depths = self._depths(solved)
        if self.rule == "barrier":
            depths = np.sign(depths) * np.diff(self.penalised[:, 1:]) ** 2
        depth = column_sums(depths)
        return column_sums(solved.by_state(self.weight * depth ** (1 + (self.rule == "squared"))))

    def shortcut(self) -> Accumulator | None:
        if self.rule == "squared":
            return None
        loop = compiled_loop(_add_penalties)
        barrier = self.rule == "barrier"
        return lambda solved, weight, totals: loop(
            solved.flows.table, solved.hours, self.penalised, barrier, weight * self.weight, totals
        )

    def worst(self, solved: BatchSolution) -> Floats:
        depths = solved.by_state(self._depths(solved))
        return depths.max(axis=0, initial=0) / self.context.case.base_mva

    def constraint_values(self, solved: BatchSolution) -> Floats:
        """None, because a zone has two sides. Methods that use margins read `prohibited_zones`."""
        return np.empty((0, solved.count))

    def retry(self, points: Floats, solved: BatchSolution) -> Bools:
        """Redispatch so that the slack reaches its zone's nearer edge, shared by headroom."""
        down, up = self._to_edges(solved)
        within = (down > 0) & (up > 0)
        inside = within.sum(axis=0) > 0
        wanted = column_sums(np.where(within, np.where(down <= up, down, -up), 0))[inside]
        edits = [edit for edit in self.controls.edits if edit.slots[0].input == "pg"]
        columns = [edit.columns[0] for edit in edits]
        lower = self.controls.lower[columns]
        upper = self.controls.upper[columns]
        shifted = points[inside]
        room = np.where(wanted[:, None] > 0, upper, lower) - shifted[:, columns]
        total = np.maximum(np.abs(column_sums(room.T)), 1e-12)
        share = np.minimum(_SHIFT_OVERSHOOT * np.abs(wanted) / total, 1)
        shifted[:, columns] = np.clip(shifted[:, columns] + share[:, None] * room, lower, upper)
        self._move_out(shifted)
        points[inside] = shifted
        return inside

    def violations(self, solved: BatchSolution) -> Iterator[tuple[int, Violation]]:
        """Whichever unit it is."""
        case = self.context.case
        pg = solved.intact().flows["pg"]
        for row, zones in self.prohibited_zones.items():
            for low, high in zones:
                depths = solved.by_state(np.minimum(pg[row] - low, high - pg[row]))
                where = ("Pg", case.label("gen", row), f"inside the zone {low:g}-{high:g}")
                for hour, k in np.argwhere(depths > 0).tolist():
                    state = self.controls.states[hour].label
                    yield k, Violation(*where, state, depths[hour, k], "MW", case.base_mva)

    def as_matlab(self) -> dict[str, Any]:
        zones = [(row + 1, *zone) for row, zones in self.prohibited_zones.items() for zone in zones]
        return {"kind": "zones", "zones": np.reshape(zones, (-1, 3)) + 0.0, "rule": self.rule}


def _move_out(zones: Floats, points: Floats) -> None:
    for z in range(len(zones)):
        column = int(zones[z, 0])
        low = zones[z, 1]
        high = zones[z, 2]
        for k in range(len(points)):
            output = points[k, column]
            if low < output < high:
                points[k, column] = zones[z, 4 if output - low > high - output else 3]


def _add_penalties(
    table: Floats, hours: int, zones: Floats, barrier: bool, weight: float, totals: Floats
) -> None:
    for z in range(len(zones)):
        row = int(zones[z, 0])
        low = zones[z, 1]
        high = zones[z, 2]
        for hour in range(hours):
            outputs = table[row, hour * len(totals) :]
            for k in range(len(totals)):
                depth = max(min(outputs[k] - low, high - outputs[k]), 0.0)
                totals[k] += weight * ((high - low) ** 2 if barrier and depth > 0 else depth)
