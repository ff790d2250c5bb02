"""The three engines on batches."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
from helpers import SETTINGS, case, formulation, uniform

from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid import columns as c
from matbridge.grid.topology import Topology
from matbridge.powerflow.engine import CaseEntry, InputVector, NewtonOptions
from matbridge.powerflow.network import Network
from matbridge.powerflow.scipy_engine import NewtonRaphson
from matbridge.powerflow.select import open_engine

LOAD_AT_30 = [CaseEntry("pd", 29)]


def batch(problem, count, scenario=1):
    opf = formulation(problem, scenario=scenario)
    points = uniform(opf.controls, count, np.random.default_rng(1))
    return opf.case, opf.controls.entries, opf.controls.inputs(points)


def test_islands_agree_with_one_runpf_per_candidate(matpower):
    network, entries, values = batch("castanon2024", 12, 20)
    with closing(open_engine("matpower", MatpowerSettings(islands=False))) as single:
        alone = single.prepare(network, entries)(values)
    stacked = matpower.prepare(network, entries)(values)
    assert stacked.converged.all()
    np.testing.assert_allclose(stacked.table, alone.table, rtol=0, atol=1e-5)
    assert np.ptp(stacked["pg"][0]) > 10


def test_a_batch_is_one_call_to_octave(matpower, monkeypatch):
    network, entries, values = batch("castanon2024", 100, 20)
    solve = matpower.prepare(network, entries)
    calls = []
    call = matpower.session.call
    matpower.options()
    monkeypatch.setattr(matpower.session, "call", lambda *a: calls.append(a[0]) or call(*a))
    assert solve(values).converged.all()
    assert calls == ["matbridge_solve"]


@pytest.mark.parametrize("ruinous", [200, 1e6, 1e200])
def test_a_diverging_candidate_spoils_no_neighbour(matpower, python_engine, ruinous):
    network = case("case_ieee30")
    loads = np.array([[5], [ruinous], [10], [20.0]])
    clean = python_engine.prepare(network, LOAD_AT_30)(np.delete(loads, 1, axis=0))
    for engine in (matpower, python_engine):
        flows = engine.prepare(network, LOAD_AT_30)(loads)
        assert flows.converged.tolist() == [True, False, True, True]
        assert np.isnan(flows.table[:, 1]).all()
        np.testing.assert_allclose(np.delete(flows.table, 1, axis=1), clean.table, atol=1e-5)


def test_the_engines_agree_on_where_the_voltage_collapses(matpower, python_engine):
    network = case("case_ieee30")
    loads = np.linspace(30, 70, 41)[:, None]
    ours, theirs = (e.prepare(network, LOAD_AT_30)(loads) for e in (python_engine, matpower))
    assert 0 < ours.converged.sum() < len(loads)
    assert ours.converged.tolist() == theirs.converged.tolist()
    np.testing.assert_allclose(ours["vm"], theirs["vm"], atol=1e-6)


@pytest.mark.parametrize("problem", ["ieee30", "ieee118"])
def test_a_result_does_not_depend_on_its_batch(python_engine, problem):
    network, entries, values = batch(problem, 70)
    solve = python_engine.prepare(network, entries)
    whole = solve(values).table
    for rows in ([0], [69], [5, 3], range(17, 50), np.random.default_rng(2).permutation(70)):
        np.testing.assert_array_equal(solve(values[rows]).table, whole[:, rows])


@pytest.mark.parametrize("tolerance", [1e-2, 1e-5])
def test_a_loose_tolerance_stops_each_candidate_where_runpf_alone_does(matpower, tolerance):
    settings = MatpowerSettings(options={"pf.tol": tolerance})
    network = case("case_ieee30")
    loads = np.array([[11.0], [45]])
    loose = open_engine("matpower", settings)
    loose.session = matpower.session  # This avoids starting another Octave.
    solve = loose.prepare(network, LOAD_AT_30)
    alone = solve(loads[:1]).table
    together = solve(loads).table
    np.testing.assert_array_equal(together[:, :1], alone)
    for name in ("scipy", "numba"):
        ours = open_engine(name, settings).prepare(network, LOAD_AT_30)(loads).table
        np.testing.assert_allclose(ours, together, rtol=0, atol=1e-8, equal_nan=False)


@pytest.mark.parametrize(("name", "size"), [("matpower", 2), ("scipy", 20), ("numba", 1000)])
def test_threads_can_share_a_solver(matpower, name, size):
    network, entries, values = batch("ieee30", 16 * size)
    solve = (matpower if name == "matpower" else open_engine(name, SETTINGS)).prepare(
        network, entries
    )
    batches = np.split(values, 16)
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, batches))
    for flows, rows in zip(together, batches, strict=True):
        expected = solve(rows)
        np.testing.assert_array_equal(flows.table, expected.table)


def test_the_jacobian_matches_finite_differences():
    grid = case("case14")
    grid.branch[7, c.SHIFT] = 4
    topology = Topology(grid)
    rng = np.random.default_rng(1)
    network = Network(topology)
    newton = NewtonRaphson(network, topology, NewtonOptions())
    ybus = network.ybus(InputVector(grid, []).for_batch(np.empty((1, 0))))
    voltage = rng.uniform(0.9, 1.1, (14, 1)) * np.exp(1j * rng.uniform(-0.3, 0.3, (14, 1)))
    terms, injection = network.powers(ybus, voltage)
    wanted = 1e-7 * rng.normal(size=(newton.size, 1))
    step = newton.systems.solve(newton.jacobian(terms, injection), wanted)
    voltage[newton.pv_pq] *= np.exp(1j * step[: len(newton.pv_pq)])
    voltage[newton.pq] *= 1 + step[len(newton.pv_pq) :]
    change = newton.equations(network.powers(ybus, voltage)[1] - injection)
    np.testing.assert_allclose(change, wanted, rtol=0, atol=1e-11)


def test_power_is_conserved(python_engine):
    network, entries, values = batch("ieee57", 30)
    flows = python_engine.prepare(network, entries)(values)
    surplus = flows["pg"].sum(axis=0) - network.bus[:, c.PD].sum()
    assert flows.converged.sum() > 20
    np.testing.assert_allclose(surplus, flows.loss(), atol=1e-4)
