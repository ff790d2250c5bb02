"""A cross-check passes on equal inputs, and names the place where they differ."""

import sqlite3
from contextlib import closing

import pytest
from helpers import case, run_small, write_case

import matbridge
from matbridge.grid import columns as c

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


def test_a_results_folder_is_solved_again(cli):
    run_small()
    assert cli("crosscheck", "out").status == 0
    with closing(sqlite3.connect("out/results.sqlite")) as database, database:
        database.execute("UPDATE trials SET cost = cost - 0.01 WHERE trial = 2")
    status, out, _ = cli("crosscheck", "out")
    assert status == 1
    assert "trial 2" in out.splitlines()[-1]
