"""Writing a problem's generators, branches and limits into its case."""

from collections import Counter
from dataclasses import replace

import numpy as np

from matbridge.errors import listed, suggest
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.graph import Graph
from matbridge.grid.topology import Topology
from matbridge.problem.base.keys import SpecError
from matbridge.problem.spec import GeneratorSpec, ProblemSpec


def generator_labels(case: Case) -> list[str]:
    """Return each generator's label: "7" for the first at bus 7, and "7_2" for the second."""
    labels = []
    seen = Counter[int]()
    for bus in case.gen[:, c.GEN_BUS].astype(int):
        seen[bus] += 1
        labels.append(f"{bus}_{seen[bus]}" if seen[bus] > 1 else str(bus))
    return labels


def edited_case(original: Case, spec: ProblemSpec) -> Case:
    """Return a copy of the case with the problem's changes. New generators come last."""
    case = _with_cost_table(original)
    for label, generator in spec.generators.items():
        if generator.new:
            case = _with_generator(case, label)
        labels = generator_labels(case)
        if label not in labels:
            message = f"the case has no generator there. {suggest(label, labels)}"
            raise SpecError(("generators", label), f"{message} To add one, write 'new: true'.")
        _edit_generator(case, labels.index(label), generator)
    _edit_branches(case, spec)
    _edit_buses(case, spec)
    if spec.load_voltage:
        case.bus[np.ix_(Topology(case).pq, [c.VMIN, c.VMAX])] = spec.load_voltage
    for index, control in enumerate(spec.controls):
        control.prepare(case, ("controls", index))
    _set_statuses(case, spec)
    if has_reactive_costs(original) and "reactive_costs" not in spec.ignore:
        return _with_reactive_costs(case, original)
    return case


def has_reactive_costs(case: Case) -> bool:
    return case.gencost is not None and len(case.gencost) == 2 * len(case.gen)


def _with_cost_table(case: Case) -> Case:
    """Give each generator a row of gencost that can hold a quadratic. Model 0 marks no cost."""
    given = np.zeros((0, 0)) if case.gencost is None else case.gencost[: len(case.gen)]
    table = np.zeros((len(case.gen), max(given.shape[1], c.COST + 3)))
    table[: given.shape[0], : given.shape[1]] = given
    return replace(case.copy(), gencost=table)


def _with_reactive_costs(case: Case, original: Case) -> Case:
    """Append the original's reactive costs. The reactive power of a new generator is free."""
    assert case.gencost is not None and original.gencost is not None
    given = original.gencost[len(original.gen) :]
    reactive = np.zeros_like(case.gencost)
    reactive[:, [c.COST_MODEL, c.NCOST]] = c.POLYNOMIAL, 1
    reactive[: len(given), : given.shape[1]] = given
    return replace(case, gencost=np.vstack([case.gencost, reactive]))


def _with_generator(case: Case, label: str) -> Case:
    bus = label.partition("_")[0]
    key_path = ("generators", label)
    row = _bus_row(case, bus, key_path)
    others = case.gen[case.gen[:, c.GEN_BUS] == int(bus), c.VG]
    setpoint = others[-1] if len(others) else case.bus[row, c.VM]
    added = np.zeros((1, case.gen.shape[1]))
    added[0, [c.GEN_BUS, c.VG, c.MBASE, c.GEN_STATUS]] = int(bus), setpoint, case.base_mva, 1
    case = _with_cost_table(replace(case, gen=np.vstack([case.gen, added])))
    if (free := generator_labels(case)[-1]) != label:
        raise SpecError(
            key_path, f"the next generator at bus {bus} is {free}. Use that as its key."
        )
    if case.bus[row, c.BUS_TYPE] == c.PQ:
        case.bus[row, c.BUS_TYPE] = c.PV
    return case


def _edit_generator(case: Case, row: int, generator: GeneratorSpec) -> None:
    if generator.p:
        case.gen[row, [c.PMIN, c.PMAX]] = generator.p
    if generator.q:
        case.gen[row, [c.QMIN, c.QMAX]] = generator.q
    if cost := generator.gencost_row():
        assert case.gencost is not None
        case.gencost[row] = 0
        case.gencost[row, : len(cost)] = cost


def _edit_buses(case: Case, spec: ProblemSpec) -> None:
    for key, bus in spec.buses.items():
        row = _bus_row(case, key, ("buses", key))
        for column, value in {c.GS: bus.gs, c.BS: bus.bs, c.PD: bus.pd, c.QD: bus.qd}.items():
            if value is not None:
                case.bus[row, column] = value


def _bus_row(case: Case, bus: str, key_path: KeyPath) -> int:
    if not bus.isdecimal() or int(bus) not in case.bus_numbers.tolist():
        raise SpecError(key_path, f"the case has no bus {bus}. {suggest(bus, case.bus_numbers)}")
    return int(case.bus_rows(int(bus)))


def _set_statuses(case: Case, spec: ProblemSpec) -> None:
    """Close and then open the branches that have the key `status`. Refuse to cut a bus off."""
    given = {key: each.status for key, each in spec.branches.items() if each.status is not None}
    for key in sorted(given, key=lambda key: -given[key]):
        row = int(key) - 1
        before = _unsupplied_buses(case)
        case.branch[row, c.BR_STATUS] = given[key]
        if lost := sorted(_unsupplied_buses(case) - before):
            message = f"opening {case.label('branch', row)} cuts off bus {listed(lost)}."
            remedy = "Close another branch with 'status: 1', or keep this one."
            raise SpecError(("branches", key, "status"), f"{message} {remedy}")


def _unsupplied_buses(case: Case) -> set[int]:
    graph = Graph(Topology(case))
    return set(case.bus_numbers[graph.connectivity(graph.closed).unsupplied].tolist())


def _edit_branches(case: Case, spec: ProblemSpec) -> None:
    count = len(case.branch)
    if spec.ratings is not None:
        if len(spec.ratings) != count:
            message = f"{len(spec.ratings)} ratings for {count} branches. Give one for each."
            raise SpecError(("ratings",), message)
        case.branch[:, c.RATE_A] = spec.ratings
    for key, branch in spec.branches.items():
        if not key.isdecimal() or not 1 <= int(key) <= count:
            raise SpecError(("branches", key), f"no such branch. Use a row from 1 to {count}.")
        row = case.branch[int(key) - 1]
        changes = {c.BR_R: branch.r, c.BR_X: branch.x, c.BR_B: branch.b, c.RATE_A: branch.rating}
        changes |= {c.TAP: branch.ratio, c.SHIFT: branch.shift}
        for column, value in changes.items():
            if value is not None:
                row[column] = value
        if row[c.BR_R] == row[c.BR_X] == 0:
            raise SpecError(("branches", key), "r and x are both 0. Give it a small impedance.")
