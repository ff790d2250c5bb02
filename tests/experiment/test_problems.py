"""Several problems in one experiment, and the times of trials."""

import shutil
import time
from pathlib import Path

import pandas as pd
import pytest
from helpers import DATA, NINE, on_nine, run_small, small, write

import matbridge
from matbridge.activity import untimed, work_clock

LOOSE = NINE | {"name": "a loose one", "load_voltage": [0.8, 1.2]}
SEVERAL = {"problem": None, "problems": [NINE, "castanon2024", LOOSE]}


def test_each_problem_gets_the_folder_that_it_would_get_alone():
    results = run_small(**SEVERAL)
    assert results.trials["problem"].unique().tolist() == ["case9", "castanon2024", "a loose one"]
    assert results.trials.equals(matbridge.load_results("out").trials)
    assert results.history("pso", "f1")["problem"].unique().tolist() == ["castanon2024"]
    for name, alone in (("case9", on_nine("nine")), ("castanon2024", run_small("alone"))):
        assert (
            Path("out", name, "trials.csv").read_text() == (alone.folder / "trials.csv").read_text()
        )


def test_a_dry_run_counts_what_all_the_problems_lack(cli):
    run_small(**SEVERAL | {"problems": [NINE]}, scenarios=None)
    estimate = cli("run", write("e.yaml", small(**SEVERAL, trials=3)), "--out", "out", "--dry-run")
    assert estimate.out.split()[3:6] == ["7", "Evaluations:", "420"]
    finished = cli("run", "e.yaml", "--out", "out", "--workers", 1)
    assert finished.out.count("/3 ") == finished.out.count("Problem ") == 3
    assert len(matbridge.load_results("out").trials) == 9
    assert "Give one: " in cli("export", "out").err


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"problems": ["castanon2024", "ieee57"], "objectives": "f2"}, "ieee57 has no objective"),
        (
            {"problems": ["ieee30", NINE], "objectives": "emission", "scenarios": None},
            "problem case9",
        ),
        ({"problems": [NINE, NINE | {"name": "CASE9"}]}, "two problems are named CASE9"),
        ({"problems": [NINE, "ieee31"]}, r"problems: 'ieee31' is neither"),
        ({"problems": [NINE]}, "case9 has no scenarios"),
        ({"problem": "ieee30"}, "cannot stand beside 'problems'"),
        ({"problem": ["ieee30"], "problems": None}, "For a list, write 'problems'"),
        (
            {
                "trials": 100_000,
                "algorithms": [{"name": "dea", "sweep": {"population": range(5, 45)}}],
            },
            "in all",
        ),
    ],
)
def test_a_fault_in_any_problem_is_refused_before_any_work(changes, message):
    with pytest.raises(matbridge.InputError, match=message):
        run_small(**SEVERAL | changes)
    assert not Path("out").exists()


def test_a_conflict_in_a_later_folder_stops_the_earlier_ones_too():
    run_small(**SEVERAL | {"problems": [LOOSE]}, scenarios=None)
    with pytest.raises(matbridge.InputError, match="different experiment"):
        run_small(**SEVERAL, seed=2)
    with pytest.raises(matbridge.InputError, match="holds the results of one problem"):
        run_small("out/a loose one", **SEVERAL)
    assert [path.name for path in Path("out").iterdir()] == ["a loose one"]


def test_an_algorithm_that_fails_on_one_problem_lets_the_others_finish():
    write("f.py", "def search(problem, rng):\n    problem(problem.lower[:9] + 0 * rng.random(5))\n")
    with pytest.raises(matbridge.InputError, match="'f' failed on castanon2024"):
        run_small(**SEVERAL, algorithms=["f.py", "pso"])
    assert len(matbridge.load_results("out").trials) == 10


def test_times_stand_apart_and_leave_out_the_preparations():
    source = "import time\ntime.sleep(0.3)\ndef search(problem, rng):\n    time.sleep(0.02)\n"
    write("slow.py", source + "    problem(rng.uniform(problem.lower, problem.upper))\n")
    results = on_nine(algorithms=["slow.py", "pso"])
    times = pd.read_csv("out/times.csv")
    assert list(times) == ["algorithm", "objective", "scenario", "trial", "seconds"]
    assert "seconds" not in results.trials
    pso, slow = (rows["seconds"] for _, rows in times.groupby("algorithm"))
    assert pso.nunique() == 1 and pso.min() > 0 and 0.02 <= slow.min() < 0.3


def test_trials_in_lockstep_share_their_time(monkeypatch):
    ticks = iter([10, 16])
    monkeypatch.setattr("matbridge.experiment.execution.tasks.work_clock", lambda: next(ticks))
    assert on_nine(trials=3).times["seconds"].tolist() == [2, 2, 2]


def test_the_clock_stands_still_in_nested_preparations():
    start = work_clock()
    with untimed(), untimed():
        time.sleep(0.2)
    assert 0 <= work_clock() - start < 0.1


def test_an_old_folder_has_no_times():
    shutil.copytree(DATA / "version2/function/stored", "old")
    results = matbridge.load_results("old")
    assert results.times.empty
    results.report()
    assert pd.read_csv("old/tables/overview.csv")["seconds"].isna().all()
