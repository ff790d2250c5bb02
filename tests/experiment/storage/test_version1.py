"""Files written by the first release open, whole, and can be carried on."""

import shutil
import sqlite3
from contextlib import closing

import pytest
from helpers import DATA, assert_tables_as_written, case, on_nine, write, write_case

import matbridge
from matbridge.grid import columns as c


@pytest.fixture
def results():
    shutil.copytree(DATA / "version1", ".", dirs_exist_ok=True)
    return matbridge.load_results("stored")


def test_the_store_gives_the_tables_that_were_written_with_it(results):
    assert_tables_as_written(results, "trials", "summary", "verification", "front")
    assert results.history("gentle", "loss")["evaluations"].tolist() == [8, 16, 24, 32] * 2


def test_the_experiment_means_the_same_and_carries_on(results, caplog):
    old = results.trials.query("objective == 'rough'")
    audit = matbridge.evaluate("experiment.yaml", old, "rough", engine="scipy")
    assert audit["cost"].tolist() == pytest.approx(old["cost"].tolist())
    text = (DATA / "version1/experiment.yaml").read_text().replace("trials: 2", "trials: 3")
    trials = matbridge.run(write("more.yaml", text), "stored", workers=1, progress=False).trials
    assert len(trials) == 12
    assert trials.query("trial < 3").reset_index(drop=True).equals(results.trials)
    assert f"and others with {matbridge.__version__}. Rounding" in caplog.text


def test_a_folder_that_left_out_part_of_its_case_is_finished_so(caplog):
    network = case("case9")
    network.gen[0, [c.PMIN, c.PMAX]] = 50
    problem = {"case": str(write_case("fixed.m", network))}
    on_nine(problem=problem | {"ignore": "fixed_units"})
    as_version_1 = "UPDATE experiment SET description = json_remove(description, ?)"
    with closing(sqlite3.connect("out/results.sqlite")) as database, database:
        database.execute(as_version_1, ["$.problem.spec.ignore"])
        database.execute("PRAGMA user_version = 1")
    assert list(on_nine(problem=problem, trials=3).trials)[8:10] == ["pg_2", "pg_3"]
    assert "was begun without the case's fixed_units" in caplog.text
