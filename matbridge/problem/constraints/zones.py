"""Prohibited operating zones: open intervals that a generator's output must avoid.

They apply in the base cases. A generator whose output is a variable is moved to the nearer edge of
its zone before the power flow. Any other generator, such as the slack, is penalised by the rule
`slack_zones`. The depth of an output is its distance from the nearer edge.

    depth     penalty = weight × Σ depth
    squared   penalty = weight × (Σ depth)²
    barrier   penalty = weight × Σ width² of the zones that are entered
    shift     The other generators are redispatched and solved again. Then `depth` applies.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BeforeValidator, Field, model_validator

from matbridge.arrays import Bools, Floats, Ints, column_sums
from matbridge.errors import notice
from matbridge.files.models import AnyCase, Bounds, Positive, SpecModel, as_intervals, key_error
from matbridge.optimization import Interval
from matbridge.powerflow.engine import CaseEntry
from matbridge.problem.base.context import Context
from matbridge.problem.base.kernels import Accumulator, compiled_loop
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.kinds import DeclaredKeys, DisjunctiveConstraint, ExcessByPoint
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.rounding import Repair
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.base.violations import Violation
from matbridge.problem.base.weighted_sum import WeightedSum

# A shift aims this far past the edge of the zone, because the losses change with the dispatch.
_SHIFT_OVERSHOOT = 1.1


class ZoneGeneratorSpec(SpecModel):
    zones: Annotated[list[Bounds], BeforeValidator(as_intervals)] = Field(default_factory=list)
    """The prohibited zones in MW, as open intervals."""

    @model_validator(mode="after")
    def _check_no_overlap(self) -> Self:
        if any(one[1] > other[0] for one, other in pairwise(sorted(self.zones))):
            raise key_error("zones", "two zones overlap. Merge them.")
        return self


class ZoneObjectiveSpec(SpecModel):
    zones: bool = False
    """If true, the generators' prohibited zones apply."""


class ZoneProblemSpec(SpecModel):
    slack_zones: Annotated[Literal["depth", "squared", "barrier", "shift"], AnyCase] = "depth"
    """The rule that keeps the slack out of its zones."""


class ZonePenaltySpec(SpecModel):
    zone: Positive = 100
    """The factor for a slack that is in a prohibited zone, measured as slack_zones says."""


class Zones(DisjunctiveConstraint):
    reads_only_monitored = True
    penalty_column: ClassVar[str] = "zone_penalty"
    declared_keys: ClassVar[DeclaredKeys] = {
        "generators": ZoneGeneratorSpec,
        "objectives": ZoneObjectiveSpec,
        "problem": ZoneProblemSpec,
        "penalty": ZonePenaltySpec,
    }

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.rule = context.keys(ZoneProblemSpec).slack_zones
        given = context.generators_with("zones")
        self.prohibited_zones = {row: sorted(zones) for row, zones in given.items()}
        self.may_retry = self.rule == "shift"
        if self.may_retry and len(context.base_cases) > 1:
            raise SpecError(("slack_zones",), "shift is for a single hour. Choose another.")
        moved = []
        penalised = []
        for row, zones in self.prohibited_zones.items():
            columns = controls.columns_of(CaseEntry("pg", row))
            if columns is None:
                penalised += [(row, *zone) for zone in zones]
            else:
                moved += [
                    (k, *zone, *self._exits(row, k, zone))
                    for k in np.unique(columns)
                    for zone in zones
                ]
        self.moved = np.array(moved, dtype=float).reshape(-1, 5)
        """A row holds a variable's column, the edges of one of its zones, and the two exits."""
        self.penalised = np.array(penalised, dtype=float).reshape(-1, 3)
        """A row holds a generator's row in the case, and the edges of one of its zones."""
        base = context.case.base_mva if context.penalty.per_unit else 1
        exponent = 2 if self.rule in ("squared", "barrier") else 1
        self.weight = context.keys(ZonePenaltySpec).zone / base**exponent

    @classmethod
    def applies(cls, context: Context, controls: VariableSet) -> bool:
        return context.keys(ZoneObjectiveSpec).zones

    @classmethod
    def announce_objective(cls, context: Context, name: str, objective: WeightedSum) -> None:
        has_zones = bool(context.generators_with("zones"))
        named = context.objectives
        is_deliberate = name in named and any(map(_uses_zones, named.values()))
        if has_zones and not _uses_zones(objective) and not is_deliberate:
            notice(
                f"The objective {name} does not use the prohibited zones. To apply them, add one "
                f"like {{sum: {objective.sum}, zones: true}} to the problem's objectives."
            )
        if _uses_zones(objective) and not has_zones:
            notice(f"The objective {name} has 'zones: true', but no generator has zones.")

    def _exits(self, row: int, column: int, zone: Interval) -> Interval:
        """Return where the zone's lower and upper half are moved to: an edge within the bounds."""
        down = zone[0] >= self.controls.lower[column]
        up = zone[1] <= self.controls.upper[column]
        if not down and not up:
            name = self.controls.names[column]
            message = f"the zone {list(zone)} covers all of {name}'s range. Narrow it."
            raise SpecError(("generators", self.context.labels[row], "zones"), message)
        return zone[0] if down else zone[1], zone[1] if up else zone[0]

    def repair(self, compiled: bool) -> Repair:
        return partial(compiled_loop(_move_out), self.moved) if compiled else self._move_out

    def _move_out(self, points: Floats) -> None:
        columns = self.moved[:, 0].astype(int)
        down = points.T[columns] - self.moved[:, [1]]
        up = self.moved[:, [2]] - points.T[columns]
        zones, rows = (np.minimum(down, up) > 0).nonzero()
        points[rows, columns[zones]] = self.moved[zones, 3 + (down > up)[zones, rows]]

    def _to_edges(self, solution: BatchSolution) -> tuple[Floats, Floats]:
        """Return the MW down to each penalised zone's lower edge, and up to its upper edge."""
        outputs = solution.base_cases().flows["pg"][self.penalised[:, 0].astype(int)]
        return outputs - self.penalised[:, [1]], self.penalised[:, [2]] - outputs

    def _depths(self, solution: BatchSolution) -> Floats:
        return np.maximum(np.minimum(*self._to_edges(solution)), 0.0)

    def penalty(self, solution: BatchSolution) -> Floats:
        return column_sums(self._penalty_by_point(solution, self._depths(solution)))

    def _penalty_by_point(self, solution: BatchSolution, depths: Floats) -> Floats:
        if self.rule == "barrier":
            depths = np.sign(depths) * np.diff(self.penalised[:, 1:]) ** 2
        amount = column_sums(depths) ** (2 if self.rule == "squared" else 1)
        return solution.by_candidate(self.weight * amount)

    def excess_by_point(self, solution: BatchSolution) -> ExcessByPoint:
        """Return the depths in all zones. Only those of `penalised` have a penalty."""
        zones = [(row, *zone) for row, each in self.prohibited_zones.items() for zone in each]
        rows, low, high = np.reshape(zones, (-1, 3)).T
        pg = solution.base_cases().flows["pg"][rows.astype(int)]
        depths = np.maximum(np.minimum(pg - low[:, None], high[:, None] - pg), 0)
        return ExcessByPoint(
            depths.reshape(len(zones), len(solution.weights), solution.count),
            np.full(len(zones), self.context.case.base_mva),
            self._penalty_by_point(solution, self._depths(solution)),
            lambda zone, point, depth: self._violation(*zones[zone], point, depth),
        )

    def points_of_rows(self, rows: int) -> Ints:
        return np.arange(rows) % len(self.context.base_cases)

    def compiled_kernel(self) -> Accumulator | None:
        if self.rule == "squared":
            return None
        loop = partial(compiled_loop(_add_penalties), self.penalised, self.rule == "barrier")
        count = len(self.context.base_cases)
        return lambda solution, totals: loop(self.weight, count, solution.flows.table, totals)

    def max_violation(self, solution: BatchSolution) -> Floats:
        depths = solution.by_candidate(self._depths(solution))
        return depths.max(axis=0, initial=0) / self.context.case.base_mva

    def inequalities(self, solution: BatchSolution) -> Floats:
        """Return the depth in each penalised zone. Outside it, that is minus the distance to it."""
        depths = np.minimum(*self._to_edges(solution))
        return solution.by_candidate(depths) / self.context.case.base_mva

    def retry(self, points: Floats, solution: BatchSolution) -> Bools:
        """Redispatch so that the slack reaches the nearer edge of its zone.

        The other generators share the change in proportion to their headroom.
        """
        down, up = self._to_edges(solution)
        within = (down > 0) & (up > 0)
        inside = within.sum(axis=0) > 0
        wanted = column_sums(np.where(within, np.where(down <= up, down, -up), 0))[inside]
        columns = [edit.columns[0] for edit in self.controls.edits if edit.entries[0].input == "pg"]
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

    def violations(self, solution: BatchSolution) -> Iterator[tuple[int, Violation]]:
        """Report the zone violations of every generator, controlled or not."""
        pg = solution.base_cases().flows["pg"]
        for row, zones in self.prohibited_zones.items():
            for low, high in zones:
                depths = solution.by_candidate(np.minimum(pg[row] - low, high - pg[row]))
                for point, k in np.argwhere(depths > 0).tolist():
                    yield k, self._violation(row, low, high, point, depths[point, k])

    def _violation(self, row: int, low: float, high: float, point: int, depth: float) -> Violation:
        case = self.context.case
        where = ("Pg", case.label("gen", row), f"inside the zone {low:g}-{high:g}")
        when = self.context.operating_points[point].label
        return Violation(*where, when, depth, "MW", case.base_mva)

    def as_matlab(self) -> dict[str, Any]:
        zones = [(row + 1, *zone) for row, each in self.prohibited_zones.items() for zone in each]
        return {"kind": "zones", "zones": np.reshape(zones, (-1, 3)) + 0.0, "rule": self.rule}


def _uses_zones(objective: SpecModel) -> bool:
    return isinstance(objective, ZoneObjectiveSpec) and objective.zones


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
    zones: Floats, barrier: bool, weight: float, base_cases: int, table: Floats, totals: Floats
) -> None:
    for z in range(len(zones)):
        row, low, high = zones[z]
        for base_case in range(base_cases):
            outputs = table[int(row), base_case * len(totals) :]
            for k in range(len(totals)):
                depth = max(min(outputs[k] - low, high - outputs[k]), 0.0)
                totals[k] += weight * ((high - low) ** 2 if barrier and depth > 0 else depth)
