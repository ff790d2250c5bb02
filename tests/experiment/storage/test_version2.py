"""Files of format version 2 open, whole, and can be carried on."""

import shutil

import pandas as pd
import pytest
from helpers import DATA, write

import matbridge


def test_the_store_gives_its_tables_and_the_experiment_means_the_same():
    shutil.copytree(DATA / "version2", ".", dirs_exist_ok=True)
    results = matbridge.load_results("stored")
    for name in ("trials", "summary", "verification"):
        written = pd.read_csv(f"stored/{name}.csv")
        pd.testing.assert_frame_equal(getattr(results, name), written, check_dtype=False)
    audit = matbridge.evaluate("experiment.yaml", results.trials, engine="scipy")
    assert audit["cost"].tolist() == pytest.approx(results.trials["cost"].tolist())
    text = (DATA / "version2/experiment.yaml").read_text().replace("trials: 2", "trials: 3")
    more = write("more.yaml", text + "verify: false\n")
    trials = matbridge.run(more, "stored", workers=1, progress=False).trials
    assert len(trials) == 6
    assert trials.query("trial < 3")["cost"].tolist() == results.trials["cost"].tolist()
