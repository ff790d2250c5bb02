"""Each input that varies in a batch gives the same result as one runpf for each edited case."""

import numpy as np
import pytest
from helpers import SETTINGS, case

from matbridge.grid import columns as c
from matbridge.powerflow.engine import INPUTS, CaseEntry, solve_case
from matbridge.powerflow.results import PowerFlowResults
from matbridge.powerflow.select import open_engine

# Rows of case14, and the range of the values.
VARIED = {
    "pg": ([1, 2], 0, 80),
    "qg": ([3], -10, 20),
    "vg": ([0, 4], 0.98, 1.08),
    "pd": ([0, 3, 13], -10, 40),
    "qd": ([1, 8], -10, 20),
    "gs": ([0, 9], 0, 10),
    "bs": ([1, 8], -10, 25),
    "ratio": ([2, 7], 0.9, 1.1),
    "shift": ([3, 7], -15, 15),
    "r": ([0, 8], 0, 0.1),
    "x": ([0, 8], 0.05, 0.3),
    "status": ([4, 6, 9], 0, 1),
    "b": ([0, 7], 0, 0.3),
    "vm": ([3, 13], 0.9, 1.1),
    "va": ([0, 3], -15, 15),
}


@pytest.fixture
def engines(matpower):
    return [matpower, open_engine("scipy", SETTINGS), open_engine("numba", SETTINGS)]


def one_by_one(matpower, network, entries, values):
    answers = []
    for row in values:
        edited = network.copy()
        for entry, value in zip(entries, row, strict=True):
            getattr(edited, entry.table)[entry.row, entry.column] = value
        answers.append(solve_case(matpower, edited))
    return PowerFlowResults.join(answers)


def switches(network):
    return [CaseEntry("status", row) for row in range(len(network.branch))]


@pytest.mark.parametrize("names", [*([name] for name in INPUTS), list(INPUTS)], ids="+".join)
def test_an_input_acts_as_the_edited_case_does(engines, names):
    network = case("case14")
    rng = np.random.default_rng(1)
    network.bus[5, c.BUS_TYPE] = c.PQ  # Now its generator's Qg matters.
    network.branch[6, c.BR_STATUS] = 0
    network.branch[8, c.SHIFT] = 2
    entries = [CaseEntry(name, row) for name in names for row in VARIED[name][0]]
    values = np.column_stack([rng.uniform(*VARIED[entry.input][1:], 3) for entry in entries])
    if "status" in names:
        values[:, [entry.input == "status" for entry in entries]] = [
            [0, 1, 1],
            [1, 0, 0],
            [1, 1, 1],
        ]
    expected = one_by_one(engines[0], network, entries, values)
    assert expected.converged.all()
    if names != ["vm"]:  # That is only the start of Newton's method.
        assert np.abs(np.diff(expected.table)).max(axis=0).min() > 0.01
    for engine in engines:
        flows = engine.prepare(network, entries)(values)
        np.testing.assert_allclose(flows.table, expected.table, atol=1e-5, err_msg=engine.name)


def test_an_open_branch_carries_nothing_whatever_it_holds(engines):
    network = case("case14")
    network.branch[4, c.BR_STATUS] = 0
    network.branch[6, [c.BR_R, c.BR_X]] = 0
    network.branch[4, [c.BR_R, c.BR_B, c.TAP, c.SHIFT]] = np.nan
    for engine in engines:
        flows = engine.prepare(network, [CaseEntry("status", 4), CaseEntry("status", 6)])(
            np.zeros((2, 2))
        )
        assert flows.converged.all()
        assert not any(flows[name][[4, 6]].any() for name in ("pf", "qf", "pt", "qt", "mva"))


def test_a_status_of_two_doubles_the_branch_as_in_runpf(engines):
    network = case("case14")
    network.branch[0, c.BR_STATUS] = 2
    theirs, *ours = (
        e.prepare(network, [CaseEntry("status", 2)])(np.array([[2.0]])) for e in engines
    )
    for flows in ours:
        np.testing.assert_allclose(flows.table, theirs.table, atol=1e-5, equal_nan=False)


def test_an_island_gets_no_numbers_even_where_newton_would_converge(engines):
    network = case("case14")  # Bus 8 has only branch 14, and neither load nor output.
    values = 1 - np.eye(len(network.branch))
    for engine in engines:
        flows = engine.prepare(network, switches(network))(values)
        assert np.flatnonzero(flows.islanded).tolist() == [13]
        assert np.flatnonzero(~flows.converged).tolist() == [13]
        assert np.isnan(flows.table[:, 13]).all()
        assert engine.prepare(network, switches(network))(values[[13]]).islanded[0]
        assert one_by_one(engine, network, switches(network), values[[13]]).islanded[0]


def test_an_island_with_its_own_reference_is_solved(engines):
    network = case("case14")
    network.bus[7, c.BUS_TYPE] = c.REF
    for engine in engines:
        flows = engine.prepare(network, [CaseEntry("status", 13)])(np.array([[0.0], [1]]))
        assert flows.converged.all()
        assert not flows.islanded.any()


def test_islands_are_those_that_a_walk_from_the_reference_finds(python_engine):
    network = case("case_ieee30")
    rng = np.random.default_rng(1)
    rows = rng.permutation(len(network.branch))[:35]
    values = (rng.random((200, len(rows))) > 0.12).astype(float)
    expected = []
    for statuses in values:
        closed = np.delete(network.branch[:, :2], rows[statuses == 0], axis=0)
        reached = {1}
        for _ in network.bus:
            reached |= set(closed[np.isin(closed, list(reached)).any(axis=1)].ravel())
        expected.append(len(reached) < len(network.bus))
    flows = python_engine.prepare(network, [CaseEntry("status", row) for row in rows])(values)
    assert 40 < sum(expected) < 160
    assert flows.islanded.tolist() == expected
