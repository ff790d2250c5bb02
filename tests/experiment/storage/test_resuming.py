"""What a folder holds decides what a command may add to it."""

import errno
import sqlite3

import pytest
from helpers import on_nine, run_small, small, write

import matbridge

CONSTANT = "import helper\ndef search(problem, rng):\n    problem(problem.lower + helper.step)\n"


def test_reordered_controls_do_not_join_stored_ones():
    unit = {"new": True, "p": [0, 10], "q": [-9, 9], "cost": {"b": 1}}
    on_nine(problem={"generators": {5: unit, 7: unit}})
    with pytest.raises(matbridge.InputError, match="was pg_5 and is now pg_7"):
        on_nine(problem={"generators": {7: unit, 5: unit}}, trials=3)


def test_an_objective_renamed_in_case_keeps_its_meaning():
    on_nine(problem={"objectives": {"goal": "fuel"}})
    results = on_nine(problem={"objectives": {"Goal": "loss"}})
    assert results._problems[0].definition.objective("goal")[1].sum == "fuel"


def test_an_edit_to_a_plugins_helper_is_a_change():
    write("mine.py", CONSTANT)
    write("helper.py", "step = 1")
    assert on_nine(algorithms="mine.py").trials["pg_2"][0] == 11
    write("helper.py", "step = 20")
    with pytest.raises(matbridge.InputError, match="has changed in helper"):
        on_nine(algorithms="mine.py", trials=3)
    assert on_nine("other", algorithms="mine.py").trials["pg_2"][0] == 30


def test_a_runner_finishes_a_folder_with_its_former_problem(caplog):
    keys = {"objectives": "f2", "former_problem": "castanon2024"}
    run_small(objectives="f2", trials=1)
    finished = run_small(problem="castanon2024-as-run", **keys)
    assert "was begun with the problem castanon2024," in caplog.text
    assert finished.trials.equals(run_small("old", objectives="f2").trials)
    assert not finished.trials.equals(
        run_small("new", problem="castanon2024-as-run", **keys).trials
    )
    with pytest.raises(matbridge.InputError, match=r"experiment: seed was 1 and is now 2\."):
        run_small(problem="castanon2024-as-run", seed=2, **keys)


@pytest.mark.posix
@pytest.mark.parametrize("refusal", [errno.ENOLCK, errno.EOPNOTSUPP, errno.ENOSYS])
def test_a_file_system_without_locks_still_has_one_writer(refusal, monkeypatch):
    def refuse(*_):
        raise OSError(refusal, "no locks here")

    monkeypatch.setattr("fcntl.flock", refuse)
    source = "import matbridge\ndef search(problem, rng):\n    matbridge.run('a.yaml', 'out')\n"
    write("second.py", source)
    write("a.yaml", small())
    with pytest.raises(matbridge.InputError, match="Another run is writing"):
        run_small(algorithms="second.py")
    assert len(run_small().trials) == 2


def test_the_store_needs_no_recent_sqlite(monkeypatch):
    statements = []
    connect = sqlite3.connect

    def traced(*arguments, **keys):
        database = connect(*arguments, **keys)
        database.set_trace_callback(statements.append)
        return database

    monkeypatch.setattr(sqlite3, "connect", traced)
    run_small(trials=3)
    assert len(run_small(trials=1).trials) == 3
    recent = ("ON CONFLICT", "RETURNING", " OVER ", "STRICT")
    assert statements and not [s for s in statements if any(word in s for word in recent)]


def test_a_former_problem_that_never_fitted_is_passed_over():
    on_nine(former_problem="castanon2024")
    with pytest.raises(matbridge.InputError, match="seed was 1"):
        on_nine(former_problem="castanon2024", seed=2)


def test_an_ignore_that_only_lifts_a_refusal_is_no_change():
    on_nine()
    assert len(on_nine(problem={"ignore": "extensions"}, trials=3).trials) == 3


def test_a_term_that_becomes_a_limit_is_a_change():
    write("margin.py", "def margin(results): return 1")
    on_nine(problem={"terms": {"margin": "margin.py"}})
    with pytest.raises(matbridge.InputError, match="'margin' has changed"):
        on_nine(problem={"limits": {"margin": "margin.py"}})
