"""Near the stability limit, the numba engine reaches the solution that runpf reaches."""

import numpy as np
import pytest
from helpers import SETTINGS, case, write_case

import matbridge
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.topology import Topology
from matbridge.powerflow.compiled.chord import branch_stiffness, no_load_pivots
from matbridge.powerflow.engine import CaseEntry, InputVector
from matbridge.powerflow.network import Network
from matbridge.powerflow.select import open_engine


def network_of(kinds, voltages, ends, impedances):
    """Return a case with a generator on each bus that is not PQ, and with no load."""
    bus = np.tile([0, 0, 0, 0, 0, 0, 1, 1, 0, 345, 1, 1.1, 0.9], (len(kinds), 1))
    bus[:, c.BUS_I] = np.arange(len(kinds)) + 1
    bus[:, c.BUS_TYPE] = kinds
    bus[:, c.VM] = np.abs(voltages)
    bus[:, c.VA] = np.angle(voltages, deg=True)
    held = bus[bus[:, c.BUS_TYPE] != c.PQ]
    gen = np.tile([0.0, 0, 0, 100, -100, 1, 100, 1, 200, 0, *[0] * 11], (len(held), 1))
    gen[:, [c.GEN_BUS, c.VG]] = held[:, [c.BUS_I, c.VM]]
    branch = np.tile([0.0, *[0] * 9, 1, -360, 360], (len(ends), 1))
    branch[:, [c.F_BUS, c.T_BUS]] = np.array(ends) + 1
    branch[:, c.BR_R] = np.real(impedances)
    branch[:, c.BR_X] = np.imag(impedances)
    return Case("stressed", 100.0, bus, gen, branch, np.tile([2.0, 0, 0, 2, 10, 0], (len(gen), 1)))


def stressed(seed, count=300):
    """Return a random network that is stored close to its limit, and candidates around it.

    Each candidate's loads are those of a chosen state, so each has a solution.
    """
    rng = np.random.default_rng(seed)
    size = rng.integers(2, 10)
    kinds = np.append(c.REF, rng.choice([c.PQ, c.PV], size - 1))
    ends = [(bus, rng.integers(bus)) for bus in range(1, size)]
    reactances = 10 ** rng.uniform(-1.5, 0, size - 1)
    weak = rng.integers(1, size)
    margin = 10 ** rng.uniform(-2, -0.5)
    voltages = np.ones(size, complex)
    for (bus, parent), reactance in zip(ends, reactances, strict=True):
        across = np.exp(1j * reactance * rng.uniform(-0.2, 0.2))
        if bus == weak:
            across = 0.5 + margin if kinds[bus] == c.PQ else np.exp(1j * (np.pi / 2 - margin))
        voltages[bus] = voltages[parent] * across
        voltages[bus] /= abs(voltages[bus]) if kinds[bus] == c.PV else 1
    impedances = reactances * (1j + rng.choice([0, 0.3]))
    network = network_of(kinds, voltages, [*ends, (size - 1, 0)], [*impedances, 20j])
    entries = [
        CaseEntry(name, row) for name in ("shift", "ratio", "x", "status") for row in range(size)
    ]
    spread = rng.normal(size=(3, count, size)) * (rng.random((3, count, size)) < 0.3)
    spread[:, 0] = 0  # The first candidate is the stored state.
    status = np.ones((count, size))
    status[1:, -1] = rng.random(count - 1) < 0.9
    shifts = np.degrees(margin) * spread[0]
    ratios = np.exp(margin * spread[1])
    values = np.hstack([shifts, ratios, network.branch[:, c.BR_X] * 1.2 ** spread[2], status])
    states = np.tile(voltages, (count, 1))
    for row, (bus, parent) in enumerate(ends):
        across = voltages[bus] / voltages[parent] * np.exp(1j * np.radians(shifts[:, row]))
        states[:, bus] = states[:, parent] * across * ratios[:, row]
        states[:, bus] /= np.abs(states[:, bus]) if kinds[bus] == c.PV else 1
    loads = loads_of(network, entries, values, states.T)
    network.bus[:, [c.PD, c.QD]] = loads[0].reshape(2, size).T
    entries += [CaseEntry(name, row) for name in ("pd", "qd") for row in range(size)]
    return network, entries, np.hstack([values, loads])


def loads_of(network, entries, values, voltages):
    """Return each candidate's Pd and then its Qd, such that these voltages are a solution."""
    equations = Network(Topology(network), entries)
    ybus = equations.ybus(InputVector(network, entries).for_batch(values))
    loads = -network.base_mva * equations.powers(ybus, voltages)[1].T
    return np.hstack([loads.real, loads.imag])


def assert_same_solutions(ours, theirs):
    assert ours.converged.tolist() == theirs.converged.tolist()
    for part in ("v_real", "v_imag"):
        np.testing.assert_allclose(ours[part], theirs[part], rtol=0, atol=1e-4)


@pytest.mark.parametrize("engine", ["numba", pytest.param("matpower", marks=pytest.mark.octave)])
def test_a_phase_shifter_moves_the_start_past_the_stability_limit(engine):
    network = network_of([c.REF, c.PV], [1, np.exp(1j * np.radians(75))], [(1, 0)], [1j])
    network.bus[0, c.PD] = 100
    network.gen[1, [c.PG, c.PMIN, c.PMAX]] = 96.6, 95, 98
    controls = [{"kind": "pg"}, {"kind": "tcps", "bounds": [-18, 18]}]
    problem = {"case": str(write_case("two.m", network)), "controls": controls}
    points = [[95.9, 1, -16.98], [96.22, 1, -16.45], [96, 1, 5]]
    evaluated = matbridge.evaluate(problem, points, engine=engine)
    assert evaluated["success"].tolist() == [False, False, True]
    # Beyond 90°, each end gives Q = 1 + sqrt(1 − P²), and Qmax is 1 p.u.
    excess = np.sqrt(1 - np.array([0.959, 0.9622]) ** 2)
    assert evaluated["worst_violation_pu"][:2].tolist() == pytest.approx(excess, abs=1e-6)


@pytest.mark.parametrize("smooth", [False, True])
def test_stressed_networks_end_as_with_plain_newton(smooth):
    for seed in range(smooth, 80, 2):
        network, entries, values = stressed(seed)
        theirs = open_engine("scipy", SETTINGS).prepare(network, entries)(values)
        ours = open_engine("numba", SETTINGS).prepare(network, entries, smooth=smooth)(values)
        assert_same_solutions(ours, theirs)


@pytest.mark.parametrize("degrees", [35, 50])
def test_a_lightly_loaded_network_with_a_start_near_the_limit(degrees, matpower):
    """The typical candidate passes the basin test, but each other candidate needs its own test."""
    network = network_of([c.REF, c.PV], [1, np.exp(1j * np.radians(degrees))], [(1, 0)], [1j])
    network.bus[1, c.PD] = -100 * np.sin(np.radians(degrees - 2))
    rng = np.random.default_rng(degrees)
    start, solution = rng.uniform([60, 0], [100, 60], (3000, 2)).T
    reactance = rng.choice([1, 0.5], 3000)
    entries = [CaseEntry("shift", 0), CaseEntry("x", 0), CaseEntry("pd", 1)]
    load = -100 * np.sin(np.radians(solution)) / reactance
    values = np.column_stack([degrees - start, reactance, load])
    solve = open_engine("numba", SETTINGS).prepare(network, entries)
    ours = solve(values)
    assert len(solve.shared.factors.inverse_pivots)
    assert_same_solutions(ours, open_engine("scipy", SETTINGS).prepare(network, entries)(values))
    assert_same_solutions(solve(values[:20]), matpower.prepare(network, entries)(values[:20]))
    alone = np.hstack([solve(row[None]).table for row in values[:500]])
    np.testing.assert_array_equal(alone, ours.table[:, :500])


def test_a_phase_shifter_on_a_stiff_branch():
    """A shift of a few degrees makes Newton's steps diverge, but not the chord steps."""
    network = network_of([c.REF, c.PQ, c.PQ], np.ones(3), [(0, 1), (2, 1)], [0.2j, 0.006j])
    network.bus[1:, c.PD] = 20
    rng = np.random.default_rng(1)
    shifts = rng.uniform(-8, 8, (5000, 1))
    states = np.exp(1j * rng.uniform(-0.1, 0.1, (3, 5000)) * [[0], [1], [1]])
    entries = [CaseEntry("shift", 1)]
    values = np.hstack([shifts, loads_of(network, entries, shifts, states)])
    entries += [CaseEntry(name, row) for name in ("pd", "qd") for row in range(3)]
    theirs = open_engine("scipy", SETTINGS).prepare(network, entries)(values)
    assert_same_solutions(open_engine("numba", SETTINGS).prepare(network, entries)(values), theirs)


def test_stiffness_uses_the_thevenin_impedances_of_a_meshed_network():
    grid = open_engine("numba", SETTINGS).prepare(case("case57"), [CaseEntry("pd", 2)]).model.grid
    sizes = np.random.default_rng(1).uniform(1, 100, len(grid.branches))
    ends = [grid.branches["from_bus"], grid.branches["to_bus"]]
    incidence = (np.eye(57)[ends[0]] - np.eye(57)[ends[1]])[:, grid.buses["is_pq"]]
    impedances = np.zeros(57)
    impedances[grid.buses["is_pq"]] = np.linalg.inv(incidence.T * sizes @ incidence).diagonal()
    assert branch_stiffness(grid, sizes) == pytest.approx(sizes * impedances[ends].min(axis=0))


def test_a_huge_step_costs_the_angles_no_digits(python_engine, matpower):
    network = network_of([c.REF, c.PV], np.ones(2), [(1, 0)], [1j])
    network.bus[1, c.PD] = -50
    shifts = -90 + 1e-8 * np.arange(1.0, 21)[:, None]
    ours = python_engine.prepare(network, [CaseEntry("shift", 0)])(shifts)
    theirs = matpower.prepare(network, [CaseEntry("shift", 0)])(shifts)
    # The first step is some 1e9 radians, so rounding decides which solution each one reaches.
    assert min(ours.converged.sum(), theirs.converged.sum()) >= 18


def test_ordinary_candidates_need_no_second_solve():
    network = case("case_ieee30")
    entries = [CaseEntry(name, row) for name in ("pg", "vg") for row in range(1, 6)]
    values = np.random.default_rng(1).uniform([0] * 5 + [0.95] * 5, [50] * 5 + [1.1] * 5, (500, 10))
    solve = open_engine("numba", SETTINGS).prepare(network, entries)
    assert len(solve.shared.factors.inverse_pivots)
    assert solve._run(values, mixed_precision=True)[2] >= 0


def test_the_no_load_pivots_of_a_chain():
    network = network_of([c.REF, c.PV, c.PQ], np.ones(3), [(0, 1), (1, 2)], [0.5j, 0.2j])
    model = open_engine("numba", SETTINGS).prepare(network, [CaseEntry("pd", 2)]).model
    angles, magnitudes = no_load_pivots(model.grid, np.array([2.0, 5]))[model.position].T
    assert magnitudes.tolist() == [0, 0, 5]
    assert angles[0] == 0
    assert angles[1] * angles[2] == pytest.approx(7 * 5 - 5 * 5)


def test_a_network_near_resonance_does_not_use_the_chord_method():
    for capacitor, uses_chord in ((-2j, True), (-0.7j, False)):
        network = network_of([c.REF, c.PV], np.ones(2), [(0, 1), (0, 1)], [0.5j, capacitor])
        network.bus[1, c.PD] = 5
        solve = open_engine("numba", SETTINGS).prepare(network, [CaseEntry("pd", 1)])
        assert bool(len(solve.shared.factors.inverse_pivots)) == uses_chord
