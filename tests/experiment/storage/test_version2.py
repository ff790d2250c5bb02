"""Files of format version 2 open, whole, and can be carried on."""

import shutil
from pathlib import Path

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
