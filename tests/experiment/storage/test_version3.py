"""Files of format version 3 open, whole, and can be carried on."""

import shutil
from pathlib import Path

import pandas as pd
import pytest
from helpers import DATA, assert_tables_as_written, write

import matbridge


@pytest.mark.octave
@pytest.mark.parametrize("folder", ["version3", "version3/function", "version3/states"])
def test_the_store_gives_its_tables_and_the_experiment_means_the_same(folder):
    shutil.copytree(DATA / folder, ".", dirs_exist_ok=True)
    results = matbridge.load_results("stored")
    assert_tables_as_written(results, "trials", "summary", "verification")
    text = Path("experiment.yaml").read_text().replace("trials: 2", "trials: 3")
    more = write("more.yaml", text + "verify: false\n")
    extended, anew = (
        matbridge.run(more, out, workers=1, progress=False).trials for out in ("stored", "anew")
    )
    assert len(extended) == 6
    pd.testing.assert_frame_equal(extended, anew, rtol=1e-8)
