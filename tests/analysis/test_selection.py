"""The folders and the algorithms that a report takes."""

from pathlib import Path

import pytest
from helpers import on_nine

import matbridge
from matbridge.analysis.selection import open_folders


def test_folders_of_one_experiment_become_one_and_others_stay_apart(caplog):
    together = on_nine("together", algorithms=["pso", "dea"])
    on_nine("a", algorithms="pso")
    on_nine("b", algorithms="dea")
    on_nine("c", algorithms="bbo", generations=4)
    joined, apart = open_folders([Path(name) for name in "abca"])
    assert joined.all_solutions().equals(together.trials)
    assert joined.history(list(joined.planned)).equals(together.history())
    assert (joined.name, apart.name, apart.algorithms) == ("a", "c", ["bbo"])
    assert "c is reported apart" in caplog.text
    assert len(open_folders([Path("a"), Path("together")])) == 2


def test_only_takes_labels_with_commas_and_in_any_case(invented):
    invented({"x(w=[1, 2])": [1], "PSO": [2], "dea": [3]})
    (results,) = open_folders([Path("out")], "pso, x(w=[1, 2])")
    assert results.algorithms == ["x(w=[1, 2])", "PSO"]
    assert results.trials["cost"].tolist() == [2, 1] and len(results.planned) == 2
    with pytest.raises(matbridge.InputError, match=r"no algorithm 'de'\. Did you mean 'dea'"):
        open_folders([Path("out")], "PSO,de")
