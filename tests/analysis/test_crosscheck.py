"""A cross-check passes on equal inputs, and names the place where they differ."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest
from helpers import NINE, case, formulation, run_small, write, write_case

import matbridge
from matbridge.grid import columns as c
from matbridge.problem.matlab_objective import verify_with_matpower

pytestmark = pytest.mark.octave


def test_a_case_agrees_until_one_engine_gets_another(cli):
    assert cli("crosscheck", "case14").status == 0
    changed = case("case14").copy()
    changed.bus[13, c.PD] += 0.01
    status, out, _ = cli("crosscheck", "case14", "--reference", write_case("other.m", changed))
    assert status == 1
    assert "DISAGREE" in out and "bus 14" in out.splitlines()[-1]


def test_divergence_everywhere_is_not_called_agreement_on_numbers(cli):
    assert "diverges in every engine" in cli("crosscheck", "case16am").out


def test_a_problem_is_compared_with_its_costs_and_penalties():
    table = matbridge.crosscheck("castanon2024", samples=25)
    assert table["agrees"].all()
    assert set(table["engine"]) == {"scipy", "numba"}
    assert table["quantity"].str.contains("penalty").any()


@pytest.mark.parametrize(
    "keys",
    [
        {"buses": {9: {"pd": 260}}, "outages": [9]},
        {"controls": {"kind": "open"}, "outages": [2], "objectives": {"loss": "loss"}},
    ],
    ids=["diverges", "islands"],
)
def test_the_intact_network_has_a_cost_when_only_an_outage_has_no_flow(keys, matpower):
    formulated = formulation(NINE | keys, "loss")
    points = np.array([[3.0]] if "controls" in keys else [[163, 85, 1, 1, 1]], dtype=float)
    ours = matbridge.evaluate(NINE | keys, points, "loss", engine="scipy").iloc[0]
    assert np.isfinite(ours["cost"]) and np.isinf(ours["worst_violation_pu"])
    for as_islands in (False, True):
        theirs = verify_with_matpower(formulated, points, matpower, as_islands=as_islands)
        assert np.ravel(theirs) == pytest.approx([ours["cost"], 1e15, np.inf])


def test_a_flow_that_diverges_after_an_outage_is_no_disagreement(cli):
    write("nine.yaml", NINE | {"buses": {9: {"pd": 200}}, "outages": [9]})
    assert cli("crosscheck", "nine.yaml", "--samples", 5, "--engine", "scipy").status == 0


def test_a_results_folder_is_solved_again(cli):
    run_small()
    assert cli("crosscheck", "out").status == 0
    with closing(sqlite3.connect("out/results.sqlite")) as database, database:
        database.execute("UPDATE trials SET cost = cost - 0.01 WHERE trial = 2")
    status, out, _ = cli("crosscheck", "out")
    assert status == 1
    assert "trial 2" in out.splitlines()[-1]
