"""The decision variables, and the cells of the case that they set."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from matbridge.arrays import BatchConstants, Floats
from matbridge.errors import listed
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import Slot
from matbridge.problem.edits import generator_labels
from matbridge.problem.problem_keys import ControlSpec, SpecError

UNITS = {"pg": "MW", "qg": "MVAr", "vg": "p.u.", "qc": "MVAr", "tap": "p.u."}
_NEEDS = {
    "pg": "generator in service other than the slack",
    "qg": "generator in service on a PQ bus",
    "vg": "generator that holds its voltage",
    "qc": "connection, being of type 4",
}


class Control(NamedTuple):
    name: str
    slot: Slot
    lower: float
    upper: float
    step: float = 0


class Controls:
    def __init__(self, topology: Topology, specs: list[ControlSpec]) -> None:
        self.case = topology.case
        found: dict[str, Control] = {}
        for index, spec in enumerate(specs):
            for control in _expand(topology, spec, ("controls", index)):
                if found.setdefault(control.name, control) is not control:
                    raise SpecError(
                        ("controls", index), f"{control.name} is listed twice. Keep one."
                    )
        if not found:
            raise SpecError(("controls",), "the case has none of these controls. Add others.")
        self.names = tuple(found)
        self.slots = [control.slot for control in found.values()]
        numbers = np.array([control[2:] for control in found.values()], dtype=float)
        self.lower, self.upper, self.steps = numbers.T.copy()
        self._discrete = np.flatnonzero(self.steps)
        # A compensator's injection is taken off the bus's demand; any other value is written as is.
        injected = [(slot.table, slot.column) == ("bus", c.QD) for slot in self.slots]
        cells = [getattr(self.case, slot.table)[slot.row, slot.column] for slot in self.slots]
        self.signs, self.offsets = np.where(injected, -1.0, 1.0), np.where(injected, cells, 0.0)
        self._affine = BatchConstants([self.signs, self.offsets], axis=1)

    def slot_values(self, points: Floats) -> Floats:
        signs, offsets = self._affine(len(points))
        values = points * signs
        values += offsets
        return values

    def snapped(self, points: Floats) -> Floats:
        """With each discrete control at its nearest value."""
        if not len(self._discrete):
            return points
        columns, snapped = self._discrete, points.copy()
        lower, upper, step = self.lower[columns], self.upper[columns], self.steps[columns]
        counts = np.clip(
            np.round((points[:, columns] - lower) / step), 0, (upper - lower) / step + 1e-9
        )
        snapped[:, columns] = np.clip(np.round(lower + np.floor(counts) * step, 12), lower, upper)
        return snapped

    def applied(self, point: Floats) -> Case:
        case = self.case.copy()
        for slot, value in zip(self.slots, self.slot_values(point[None])[0], strict=True):
            getattr(case, slot.table)[slot.row, slot.column] = value
            if (slot.table, slot.column) == ("gen", c.VG):
                case.gen[case.gen[:, c.GEN_BUS] == case.gen[slot.row, c.GEN_BUS], c.VG] = value
        return case


def _expand(topology: Topology, spec: ControlSpec, place: tuple[str, int]) -> Iterator[Control]:
    if spec.kind == "tap":
        controls = _taps(topology, spec, place)
    else:
        controls = _at_buses(topology, spec, place)
    for control in controls:
        lower, upper = spec.bounds or (control.lower, control.upper)
        if spec.kind == "pg":
            # A generator's own limits hold too: they carry a scenario's available power.
            lower, upper = np.clip([lower, upper], control.lower, control.upper)
        usable = control.lower <= control.upper and np.isfinite([lower, upper]).all()
        if not usable or (spec.kind == "vg" and lower <= 0):
            raise SpecError(
                place,
                f"the case limits {control.name} to [{control.lower:g}, {control.upper:g}], which "
                "is no range to search. Correct the case, or add bounds.",
            )
        if spec.step and spec.step > upper - lower > 0:
            raise SpecError((*place, "step"), "it is larger than the range. Make it smaller.")
        yield control._replace(lower=lower, upper=upper, step=spec.step or 0)


def _taps(topology: Topology, spec: ControlSpec, place: tuple[str, int]) -> list[Control]:
    case = topology.case
    for number in spec.branches or ():
        if not 1 <= number <= len(case.branch) or not topology.branch_on[number - 1]:
            message = f"no branch {number} is in service. Use rows from 1 to {len(case.branch)}."
            raise SpecError((*place, "branches"), message)
    numbers = spec.branches or transformers(topology)
    return [Control(f"tap_{n}", Slot("ratio", n - 1), 0, 0) for n in numbers]


def transformers(topology: Topology) -> list[int]:
    """The rows, from 1, of the branches in service that have a ratio."""
    return (np.flatnonzero(topology.branch_on & (topology.case.branch[:, c.TAP] != 0)) + 1).tolist()


def _at_buses(topology: Topology, spec: ControlSpec, place: tuple[str, int]) -> list[Control]:
    by_bus: dict[int, list[Control]] = {}
    for bus, control in _possible(topology, spec):
        by_bus.setdefault(bus, []).append(control)
    existing = set(topology.case.bus_numbers.tolist())
    for bus in spec.buses or ():
        if bus not in by_bus:
            fault = f"has no {_NEEDS[spec.kind]}" if bus in existing else "does not exist"
            raise SpecError((*place, "buses"), f"bus {bus} {fault}. Choose from: {listed(by_bus)}.")
    return [control for bus in spec.buses or by_bus for control in by_bus[bus]]


def _possible(topology: Topology, spec: ControlSpec) -> Iterator[tuple[int, Control]]:
    """Every control of the kind that the case allows, with its bus and the case's limits."""
    case, kind = topology.case, spec.kind
    if kind == "qc":
        name = "qd" if spec.model == "injection" else "bs"
        for row in np.flatnonzero(topology.bus_on).tolist():
            bus = int(case.bus[row, c.BUS_I])
            yield bus, Control(f"qc_{bus}", Slot(name, row), 0, 0)
        return
    rows = {
        "pg": np.setdiff1d(np.flatnonzero(topology.gen_on), topology.slack_gens),
        "qg": np.flatnonzero(topology.gen_on & ~topology.gen_regulates),
        "vg": np.sort(topology.voltage_gens),
    }
    labels = generator_labels(case)
    for row in rows[kind].tolist():
        gen, bus = case.gen[row], int(case.gen[row, c.GEN_BUS])
        if kind == "vg":
            limits = case.bus[topology.gen_bus[row], [c.VMIN, c.VMAX]]
            yield bus, Control(f"vg_{bus}", Slot("vg", row), *limits)
        else:
            bounds = [c.PMIN, c.PMAX] if kind == "pg" else [c.QMIN, c.QMAX]
            yield bus, Control(f"{kind}_{labels[row]}", Slot(kind, row), *gen[bounds])
