"""Files written by the first release open, whole, and can be carried on."""

import shutil

import pandas as pd
import pytest
from helpers import DATA, write

import matbridge


@pytest.fixture
def results():
    shutil.copytree(DATA / "version1", ".", dirs_exist_ok=True)
    return matbridge.load_results("stored")


def test_the_store_gives_the_tables_that_were_written_with_it(results):
    for name in ("trials", "summary", "verification", "front"):
        written = pd.read_csv(f"stored/{name}.csv")
        pd.testing.assert_frame_equal(getattr(results, name), written, check_dtype=False)
    assert results.history("gentle", "loss")["evaluations"].tolist() == [8, 16, 24, 32] * 2


def test_the_experiment_means_the_same_and_carries_on(results):
    old = results.trials.query("objective == 'rough'")
    audit = matbridge.evaluate("experiment.yaml", old, "rough", engine="scipy")
    assert audit["cost"].tolist() == pytest.approx(old["cost"].tolist())
    text = (DATA / "version1/experiment.yaml").read_text().replace("trials: 2", "trials: 3")
    trials = matbridge.run(write("more.yaml", text), "stored", workers=1, progress=False).trials
    assert len(trials) == 12
    assert trials.query("trial < 3").reset_index(drop=True).equals(results.trials)
