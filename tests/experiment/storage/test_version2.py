"""Files of format version 2 open, whole, and can be carried on."""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
from helpers import DATA, assert_tables_as_written, run_small, small, write

import matbridge


def test_the_store_gives_its_tables_and_the_experiment_means_the_same():
    shutil.copytree(DATA / "version2", ".", dirs_exist_ok=True)
    results = matbridge.load_results("stored")
    assert_tables_as_written(results, "trials", "summary", "verification")
    audit = matbridge.evaluate("experiment.yaml", results.trials, engine="scipy")
    assert audit["cost"].tolist() == pytest.approx(results.trials["cost"].tolist())
    text = (DATA / "version2/experiment.yaml").read_text().replace("trials: 2", "trials: 3")
    more = write("more.yaml", text + "verify: false\n")
    trials = matbridge.run(more, "stored", workers=1, progress=False).trials
    assert len(trials) == 6
    assert trials.query("trial < 3")["cost"].tolist() == results.trials["cost"].tolist()


@pytest.mark.parametrize("problem", ["castanon2024-as-run", "{extends: castanon2024-as-run}"])
def test_a_folder_of_the_paper_is_finished_as_its_release_would_have(problem, caplog):
    shutil.copytree(DATA / "version2/as-run", ".", dirs_exist_ok=True)
    text = Path("experiment.yaml").read_text().replace("trials: 2", "trials: 3")
    more = write("more.yaml", text.replace("castanon2024-as-run", problem))
    expected = pd.read_csv("three-trials.csv")
    for _ in range(2):  # the second time, the folder has today's format
        caplog.clear()
        finished = matbridge.run(more, "stored", workers=1, progress=False)
        pd.testing.assert_frame_equal(finished.trials, expected, check_dtype=False, rtol=1e-8)
        assert "begun with the scenarios of castanon2024-scenarios.csv" in caplog.text
        assert "nsga2 rounded as in release 1.1.0" in caplog.text
    anew = matbridge.run(more, "anew", workers=1, progress=False).trials
    assert anew["evaluations"].tolist() == [30 + 3 * (22 + 12)] * 3 + [120] * 3
    assert abs(anew["cost"] - expected["cost"]).min() > 1e-5


def as_if_from_version_2(folder):
    with closing(sqlite3.connect(Path(folder, "results.sqlite"))) as database, database:
        (text,) = database.execute("SELECT description FROM experiment").fetchone()
        description = json.loads(text)
        del description["corrections"], description["uncomposed_names"]
        database.execute("UPDATE experiment SET description = ?", [json.dumps(description)])
        database.execute("PRAGMA user_version = 2")


def test_costs_from_a_formula_that_was_corrected_are_not_mixed_with_new_ones(feeders, cli):
    problem = {"extends": "siting33", "branches": {1: {"ratio": 0.97}}}
    keys = {"problem": problem, "scenarios": None, "engine": "scipy", "generations": 1}
    run_small(**keys, objectives=["loss", "inverse_vsi"], trials=1)
    as_if_from_version_2("out")
    with pytest.raises(matbridge.InputError, match="inverse_vsi ignored the transformers' ratios"):
        run_small(**keys, objectives="inverse_vsi")
    out = cli(
        "run", write("a.yaml", small(**keys, objectives="loss")), "--out=out", "--workers=1"
    ).out
    assert "The costs of inverse_vsi are wrong" in out


@pytest.mark.octave
def test_a_file_that_now_runs_by_matlabs_rules_gets_a_notice(caplog):
    write("first.m", "function f = first(x)\n[~, f] = ismember(1, [1, 1]);")
    keys = {"problem": {"function": "first.m", "bounds": [[0, 1]]}, "scenarios": None}
    run_small(**keys, trials=1)
    run_small(**keys, trials=2)
    assert "Octave's rules" not in caplog.text
    as_if_from_version_2("out")
    run_small(**keys, trials=3)
    assert "ran first.m by Octave's rules" in caplog.text


@pytest.mark.octave
def test_a_function_that_ignored_its_engine_is_finished_with_the_real_runpf(caplog):
    shutil.copytree(DATA / "version2/function", ".", dirs_exist_ok=True)
    results = matbridge.load_results("stored")
    assert_tables_as_written(results, "trials", "summary")
    more = write("more.yaml", Path("experiment.yaml").read_text().replace("trials: 2", "trials: 3"))
    finished = matbridge.run(more, "stored", workers=1, progress=False)
    assert "begun with MATPOWER's own runpf" in caplog.text
    assert finished.trials["cost"][:2].tolist() == results.trials["cost"].tolist()
    assert finished.verification["agrees"].tolist() == [True] * 3
