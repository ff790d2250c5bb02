"""Prohibited operating zones: open intervals of a generator's output."""

from collections.abc import Mapping

import numpy as np

from matbridge.arrays import BatchConstants, Floats, column_sums
from matbridge.grid.topology import Topology
from matbridge.landscape import Interval, ZonedQuantity
from matbridge.powerflow.engine import Slot
from matbridge.problem.controls import Controls
from matbridge.problem.limits import Violation
from matbridge.problem.problem_keys import GeneratorSpec, SpecError

# A shift aims this much past the zone's edge, because the losses change with the dispatch.
_SHIFT_OVERSHOOT = 1.1


class Zones:
    """A controlled unit is moved out of its zones. Any other, such as the slack, is penalised."""

    def __init__(
        self, topology: Topology, controls: Controls, generators: Mapping[int, GeneratorSpec]
    ) -> None:
        self.case, self.controls = topology.case, controls
        self.by_generator: dict[int, list[Interval]] = {
            row: sorted(generator.zones)
            for row, generator in generators.items()
            if generator.zones and topology.gen_on[row]
        }
        column_of = {slot: column for column, slot in enumerate(controls.slots)}
        self.gapped: list[ZonedQuantity] = []
        moved, penalised = [], []
        for row, zones in self.by_generator.items():
            column = column_of.get(Slot("pg", row))
            self.gapped.append(ZonedQuantity(zones, column, self.case.base_mva))
            for zone in zones:
                if column is None:
                    penalised.append((row, *zone))
                else:
                    moved.append((column, *zone, *self._exits(column, zone)))
        self.moved = np.array(moved).reshape(-1, 5)
        """Rows of: the control, the zone's edges, and where its two halves lead."""
        self.penalised = np.array(penalised).reshape(-1, 3)
        """Rows of: the generator, and the zone's edges."""
        self._columns, self._rows = self.moved[:, 0].astype(int), self.penalised[:, 0].astype(int)
        self._moved_edges = BatchConstants(self.moved[:, 1:3].T)
        self._penalised_edges = BatchConstants(self.penalised[:, 1:].T)
        self._dispatch = [k for k, name in enumerate(controls.names) if name.startswith("pg_")]

    def _exits(self, column: int, zone: Interval) -> Interval:
        """The zone's edges, but only those within the control's bounds."""
        lower, upper = self.controls.lower[column], self.controls.upper[column]
        down, up = zone[0] >= lower, zone[1] <= upper
        if not down and not up:
            name = self.controls.names[column]
            message = f"the zone {list(zone)} covers all of {name}'s range. Narrow it."
            raise SpecError(("generators", name.removeprefix("pg_"), "zones"), message)
        return zone[0] if down else zone[1], zone[1] if up else zone[0]

    def repair(self, points: Floats) -> None:
        """Move each controlled unit that is inside a zone to the nearer edge."""
        outputs = points.T[self._columns]
        low, high = self._moved_edges(len(points))
        down, up = outputs - low, high - outputs
        zones, rows = (np.minimum(down, up) > 0).nonzero()
        if len(zones):
            points[rows, self._columns[zones]] = self.moved[zones, 3 + (down > up)[zones, rows]]

    def _to_edges(self, pg: Floats) -> tuple[Floats, Floats]:
        """For each penalised zone, the way down to its lower edge and up to its upper one."""
        outputs, (low, high) = pg.take(self._rows, axis=0), self._penalised_edges(pg.shape[1])
        return outputs - low, high - outputs

    def depth(self, pg: Floats) -> Floats:
        """How far the units that cannot be moved lie inside their zones, in MW."""
        return column_sums(np.maximum(np.minimum(*self._to_edges(pg)), 0.0))

    def squared_widths(self, pg: Floats) -> Floats:
        """Of the zones that those units lie in."""
        inside = np.minimum(*self._to_edges(pg)) > 0
        return column_sums(inside * np.diff(self.penalised[:, 1:]) ** 2)

    def shifted(self, points: Floats, pg: Floats) -> Floats:
        """Redispatched so that the slack reaches its zone's nearer edge, shared by headroom."""
        down, up = self._to_edges(pg)
        wanted = column_sums(np.where((down > 0) & (up > 0), np.where(down <= up, down, -up), 0))
        lower, upper = self.controls.lower[self._dispatch], self.controls.upper[self._dispatch]
        dispatch = points[:, self._dispatch]
        room = np.where(wanted[:, None] > 0, upper - dispatch, lower - dispatch)
        total = np.maximum(np.abs(column_sums(room.T)), 1e-12)
        share = np.minimum(_SHIFT_OVERSHOOT * np.abs(wanted) / total, 1)
        shifted = points.copy()
        shifted[:, self._dispatch] = np.clip(dispatch + share[:, None] * room, lower, upper)
        self.repair(shifted)
        return shifted

    def violations(self, pg: Floats) -> list[Violation]:
        """Of one candidate, whichever unit it is."""
        return [
            Violation(
                f"Pg of {self.case.label('gen', row)} inside the zone {low:g}-{high:g}",
                min(pg[row] - low, high - pg[row]),
                "MW",
            )
            for row, zones in self.by_generator.items()
            for low, high in zones
            if low < pg[row] < high
        ]
