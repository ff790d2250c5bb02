"""A Python engine in the place of runpf: one case in, and the numbers of runpf's results out.

An engine needs milliseconds to prepare a network, and then microseconds for a power flow. So each
case is reduced to a form that changes rarely: all generation becomes negative load, and each PV or
reference bus keeps one generator without output. Only the bus types and the ends of the branches
then define a solver. Every other number is one of its inputs, and recent solvers are kept.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from itertools import accumulate
from typing import Any, NamedTuple

import numpy as np

from matbridge.arrays import Bools, Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.compare import QUANTITIES
from matbridge.powerflow.engine import INPUTS, CaseEntry, Solver
from matbridge.powerflow.reactive import Q_LIMIT_TOLERANCE, ReactiveSharing, solve_within_q_limits
from matbridge.powerflow.results import PowerFlowResults, ResultLayout
from matbridge.powerflow.select import open_engine

RESULTS = ("vm", "va", "pg", "qg", "pf", "qf", "pt", "qt")

# These are the inputs of a solver, in the order of `_Network._inputs`.
_INPUTS = ("pd", "qd", "gs", "bs", "r", "x", "b", "ratio", "shift", "status", "va", "vm", "vg")
_ZERO = np.zeros(1)
# A power flow that needs more iterations has wandered, and rounding may decide where it ends.
_MAX_ITERATIONS = 7
# With a larger number, such as a Q limit, runpf's own rounding errors show in its results.
_MAX_MAGNITUDE = 1.1e10
# The kept networks have at most this many buses in all, which take about 80 MB.
_MAX_KEPT_BUSES = 10_000


class NotExact(Exception):
    """The engine's answer might differ from runpf's. The message completes "because ..."."""


class RunpfOptions(NamedTuple):
    """The mpoption settings of one call, and the version of MATPOWER."""

    tolerance: float
    max_iterations: float
    q_limits: float
    q_tolerance: float
    """This is opf.violation, by which a generator must exceed a Q limit to be held at it."""
    major_version: float


class CaseFormat:
    """The layout of a case as one vector: bus, gen and branch, each column by column.

    A solution is one vector too. It has the bus types, and then the quantities of RESULTS.
    """

    def __init__(self, base_mva: float, heights: Sequence[int], widths: Sequence[int]) -> None:
        self.base_mva = base_mva
        self._heights = heights
        self._ends = np.cumsum(np.multiply(heights, widths))
        self.positions = self.as_case(np.arange(self._ends[-1]))
        """A case in which each number is its own position in the vector."""
        bus, gen, branch = (getattr(self.positions, table) for table in TABLES)
        elements = (bus[:, [c.BUS_I, c.BUS_TYPE]], gen[:, [c.GEN_BUS, c.GEN_STATUS]], branch[:, :2])
        self.elements = np.concatenate(elements, axis=None)
        self.statuses = slice(branch[0, c.BR_STATUS], branch[-1, c.BR_STATUS] + 1)
        lengths = [len(bus), *(heights[TABLES.index(QUANTITIES[name][0])] for name in RESULTS)]
        edges = list(accumulate(lengths, initial=0))
        self.rows = dict(zip(["type", *RESULTS], map(slice, edges, edges[1:]), strict=True))
        """The rows of each quantity in a solution."""
        self.solution_length = edges[-1]

    def as_case(self, numbers: np.ndarray) -> Case:
        """Return a case whose tables are views of the vector."""
        parts = np.split(numbers, self._ends[:-1])
        bus, gen, branch = (p.reshape(-1, n).T for p, n in zip(parts, self._heights, strict=True))
        return Case("", self.base_mva, bus, gen, branch)


class _Network:
    """The solver for one set of elements and bus types, and where its numbers lie in the vectors.

    Each NumPy call costs as much as a tenth of the power flow, so numbers move by a few gathers.
    """

    def __init__(self, topology: Topology, form: CaseFormat, solver: Solver) -> None:
        self.topology = topology
        self.sharing = ReactiveSharing(topology)
        self._form = form
        self._solver = solver
        bus, gen, branch = (getattr(form.positions, table).T for table in TABLES)
        columns = [
            bus[c.PD : c.BS + 1],
            branch[c.BR_R : c.BR_B + 1],
            branch[c.TAP : c.BR_STATUS + 1],
        ]
        voltages = [bus[c.VM], gen[c.VG, topology.voltage_gens]]
        self._inputs = np.concatenate([*columns, bus[c.VA], *voltages], axis=None)
        self._voltages = slice(-sum(map(len, voltages)), None)
        on = topology.gen_on
        fixed = on & ~topology.gen_regulates
        self._generation = np.append(gen[c.PG, on], gen[c.QG, fixed])
        self._loads = np.append(topology.gen_bus[on], topology.gen_bus[fixed] + len(topology.ref))
        self._q_limits = gen[c.QMAX : c.QMIN + 1, on].ravel()
        # The solution replaces Qg at a PV bus. But runpf diverges if it was not finite before.
        self._qg = gen[c.QG, on]

        # A solution is gathered from one vector: a zero, the case, and the solver's results.
        reduced = ResultLayout(_reduced_case(topology))
        results = 1 + form.positions.branch.max() + 1 + np.arange(reduced.height)
        solver_gen = (np.cumsum(topology.ref | topology.pv) - 1)[topology.gen_bus]
        qg = np.where(topology.gen_regulates, results[reduced.qg][solver_gen], 1 + gen[c.QG])
        parts = [1 + bus[c.BUS_TYPE], results[reduced.vm], np.zeros_like(bus[c.VA])]
        parts += [np.where(on, 1 + gen[c.PG], 0), np.where(on, qg, 0), results[reduced.pf.start :]]
        self._sources = np.concatenate(parts)
        slacks = topology.slack_gens.tolist()
        self._slacks = [(form.rows["pg"].start + row, int(solver_gen[row])) for row in slacks]

    def solve(self, numbers: Floats) -> tuple[int, Floats]:
        """Return the number of iterations, and the solution."""
        inputs = numbers[self._inputs]
        loads = 2 * len(self.topology.ref)
        inputs[:loads] -= np.bincount(self._loads, numbers[self._generation], loads)
        limits = numbers[self._q_limits]
        checked = np.concatenate([inputs, numbers[self._qg], limits[~np.isinf(limits)]])
        if not np.abs(checked).max() < _MAX_MAGNITUDE:
            raise NotExact("the case holds NaN, an infinite number or a huge number")
        if inputs[self._voltages].min() <= 0:
            raise NotExact("a voltage in the case is not positive")
        flows = self._solver(inputs[None])
        iterations = flows.iterations.item()
        if not flows.converged.item() or iterations > _MAX_ITERATIONS:
            if flows.islanded.item():
                raise NotExact("a bus is cut off from the slack")
            raise NotExact("the power flow diverges or nearly so, and rounding decides its numbers")
        table = flows.table.ravel()
        rows = self._form.rows
        solution = np.concatenate([_ZERO, numbers, table])[self._sources]
        angles = np.arctan2(table[flows.layout.v_imag], table[flows.layout.v_real])
        solution[rows["va"]] = angles * (180 / math.pi)
        for row, solver_gen in self._slacks:
            solution[row] += table[solver_gen]
        if self.sharing.groups:
            self.sharing.split(solution[rows["qg"], None], self._form.as_case(numbers).gen)
        return iterations, solution


def _require_valid_numbering(case: Case) -> None:
    numbers = case.bus[:, c.BUS_I]
    named = np.concatenate([case.gen[:, c.GEN_BUS], case.branch[:, :2]], axis=None)
    is_valid = (
        ((numbers >= 1) & (numbers < 2**31) & (numbers == numbers.round())).all()
        and len(np.unique(numbers)) == len(numbers)
        and np.isin(named, numbers).all()
        and np.isin(case.bus[:, c.BUS_TYPE], (c.PQ, c.PV, c.REF, c.ISOLATED)).all()
        and 0 < case.base_mva < np.inf
    )
    if not is_valid:
        raise NotExact("the case has an invalid bus number, bus type or baseMVA")


def _bus_types(topology: Topology) -> Floats:
    """Return the type as which each bus is solved."""
    return np.select([topology.ref, topology.pv, topology.pq], [c.REF, c.PV, c.PQ], c.ISOLATED)


def _reduced_case(topology: Topology) -> Case:
    """Return a case with this topology, a generator for each voltage, and neutral numbers."""
    bus = np.zeros((len(topology.ref), c.VMIN + 1))
    bus[:, c.BUS_I] = np.arange(len(bus))
    bus[:, c.BUS_TYPE] = _bus_types(topology)
    gen = np.zeros((len(topology.voltage_gens), c.PMIN + 1))
    gen[:, c.GEN_BUS] = topology.gen_bus[topology.voltage_gens]
    gen[:, c.GEN_STATUS] = 1
    branch = np.zeros((len(topology.from_bus), c.BR_STATUS + 1))
    branch[:, c.F_BUS] = topology.from_bus
    branch[:, c.T_BUS] = topology.to_bus
    branch[:, [c.BR_X, c.BR_STATUS]] = 1
    return Case("", topology.case.base_mva, bus, gen, branch)


class FastRunpf:
    """Solves cases as MATPOWER's legacy runpf does, or raises NotExact."""

    def __init__(self, engine: str) -> None:
        self.engine = engine
        self._kept: dict[Hashable, Any] = {}

    def __call__(
        self, form: CaseFormat, numbers: Floats, options: RunpfOptions
    ) -> tuple[int, int, Floats]:
        """Return a hash of the case's elements and bus types, the iterations, and the solution."""
        elements, network = self._network(form, numbers, options)
        if options.major_version < 7:
            _require_ordinary_q_limits(form.as_case(numbers), network)
        if options.q_limits:
            return hash(elements), *self._within_q_limits(form, numbers, options)
        return hash(elements), *network.solve(numbers)

    def _network(
        self, form: CaseFormat, numbers: Floats, options: RunpfOptions
    ) -> tuple[bytes, _Network]:
        def build() -> _Network:
            case = form.as_case(numbers.copy())
            _require_valid_numbering(case)
            topology = Topology(case)
            if not topology.ref.any():
                raise NotExact("the case has no reference bus")
            return _Network(topology, form, self._solver(topology, options))

        elements = numbers[form.elements].tobytes()
        return elements, self._recent((form, options, elements), build, form.rows["type"].stop)

    def _solver(self, topology: Topology, options: RunpfOptions) -> Solver:
        def prepare() -> Solver:
            newton = {"pf.tol": options.tolerance, "pf.nr.max_it": options.max_iterations}
            try:
                engine = open_engine(self.engine, MatpowerSettings(options=newton))
            except (InputError, ValueError):
                raise NotExact("pf.tol or pf.nr.max_it has an unusual value") from None
            case = _reduced_case(topology)
            heights = {name: len(getattr(case, INPUTS[name][0])) for name in _INPUTS}
            entries = [CaseEntry(name, row) for name in _INPUTS for row in range(heights[name])]
            return engine.prepare(case, entries, exact_iterations=True)

        structure = np.concatenate([_bus_types(topology), topology.from_bus, topology.to_bus])
        buses = len(topology.ref)
        key = (topology.case.base_mva, options, buses, structure.tobytes())
        solver: Solver = self._recent(key, prepare, buses)
        return solver

    def _recent(self, key: Hashable, build: Callable[[], Any], buses: int) -> Any:
        """Return a kept value, or build it. The values that were not used for longest make room."""
        value = self._kept.pop(key, None) or build()
        self._kept[key] = value
        while len(self._kept) > max(8, _MAX_KEPT_BUSES // buses):
            del self._kept[next(iter(self._kept))]
        return value

    def _within_q_limits(
        self, form: CaseFormat, numbers: Floats, options: RunpfOptions
    ) -> tuple[int, Floats]:
        if options.q_tolerance != Q_LIMIT_TOLERANCE or options.q_limits not in (1, 2):
            raise NotExact("pf.enforce_q_lims or opf.violation has an unusual value")
        edited = numbers.copy()
        case = form.as_case(edited)
        references: list[Bools] = []

        def solve(_: Case) -> PowerFlowResults:
            if references and options.major_version < 8:
                raise NotExact("a Q limit binds, which MATPOWER 6 and 7 enforce in other steps")
            network = self._network(form, edited, options)[1]
            references.append(network.topology.ref)
            return _as_results(form, case, *network.solve(edited))

        flows = solve_within_q_limits(solve, case, options.q_limits == 2)
        if not flows.converged[0]:
            raise NotExact("the Q limits cannot be met")
        # runpf marks the converted buses as PQ, and a new slack bus as the reference.
        types = form.as_case(numbers).bus[:, c.BUS_TYPE].copy()
        types[case.bus[:, c.BUS_TYPE] == c.PQ] = c.PQ
        types[references[-1] & ~references[0]] = c.REF
        solution = np.concatenate([types, *(flows[name] for name in RESULTS)], axis=None)
        return flows.iterations.item(), solution


def _as_results(
    form: CaseFormat, case: Case, iterations: int, solution: Floats
) -> PowerFlowResults:
    vm, va, pg, qg, pf, qf, pt, qt = (solution[form.rows[name], None] for name in RESULTS)
    voltage = np.asarray(vm * np.exp(1j * np.radians(va)), complex)
    outcome = (np.array([True]), np.array([iterations]), np.array([False]))
    return PowerFlowResults.assemble(
        ResultLayout(case), pg + 1j * qg, voltage, vm, (pf + 1j * qf, pt + 1j * qt), *outcome
    )


def _require_ordinary_q_limits(case: Case, network: _Network) -> None:
    """Refuse the Q limits for which MATPOWER 6 computes Qg in another way than later versions."""
    q_range = case.gen[:, c.QMAX] - case.gen[:, c.QMIN]
    has_no_range = any(np.isclose(q_range[gens].sum(), 0) for gens in network.sharing.groups)
    if has_no_range or not np.isfinite(q_range[network.topology.gen_regulates]).all():
        raise NotExact("MATPOWER 6 has its own rule for a Q range that is 0 or infinite")
