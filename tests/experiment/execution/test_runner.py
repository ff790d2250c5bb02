"""Results folders: repeatable, resumable, and never overwritten."""

import _thread
import json
import signal
import sqlite3
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

import psutil
import pytest
from filelock import FileLock
from helpers import MATBRIDGE, SETTINGS, SEVEN, on_nine, run_small, small, wait_for, write

import matbridge
from matbridge.algorithms.paper.pso import Pso
from matbridge.algorithms.plugins.trial_problem import PluginError
from matbridge.experiment.execution import tasks
from matbridge.experiment.execution.executors import ProcessPool
from matbridge.experiment.planning.plan import MissingUnits
from matbridge.experiment.planning.read_experiment import read_experiment

# It waits for a file, so that a test can strike while work is under way.
GATED = """
import os, time
def search(problem, rng, folder):
    open(f"{folder}/busy-{os.getpid()}", "w").close()
    while not os.path.exists(f"{folder}/go"):
        time.sleep(0.02)
    problem(rng.uniform(problem.lower, problem.upper, (9, len(problem.names))))
"""


def csv(folder):
    return Path(folder, "trials.csv").read_bytes()


def busy_processes():
    return [int(path.name[5:]) for path in Path().glob("busy-*")]


@pytest.fixture
def gated(tmp_path):
    """a.yaml, and the trials.csv that it gives on one worker."""
    write("gated.py", GATED)
    algorithms = [*SEVEN, {"name": "gated.py", "folder": str(tmp_path)}, "memetic"]
    write("a.yaml", small(algorithms=algorithms, objectives=["f1", "f2"], scenarios=[7, 20]))
    write("go", "")
    matbridge.run("a.yaml", "expected", workers=1, progress=False)
    for path in [Path("go"), *Path().glob("busy-*")]:
        path.unlink()
    return csv("expected")


@pytest.fixture
def start():
    """Starts a process that ends with the test."""
    with ExitStack() as stack:

        def started(*command):
            process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
            stack.callback(process.wait)
            stack.callback(process.kill)
            return process

        yield started


def test_the_seed_decides_and_trials_differ():
    one, again, other = (run_small(k, seed=s).trials for k, s in zip("abc", (1, 1, 2), strict=True))
    assert one.equals(again)
    assert len({*one["cost"], *other["cost"]}) == 4


def test_what_a_run_records():
    results = run_small(objectives="f2")
    head = "algorithm,objective,scenario,trial,cost,penalty,success,evaluations,pg_2,pg_5,"
    assert csv("out").decode().startswith(head)
    last = results.history().groupby("trial").last()
    assert last["generation"].tolist() == [5, 5]
    assert last["penalised"].tolist() == results.trials.eval("cost + penalty").tolist()
    audit = matbridge.evaluate("castanon2024", "out/trials.csv", "f2", engine="scipy")
    assert audit["cost"].tolist() == pytest.approx(results.trials["cost"].tolist())
    record = json.loads(Path("out/run.json").read_text())
    assert (record["version"], len(record["case_sha256"])) == (3, 64)
    assert {"matbridge", "numpy", "numba"} <= set(record["runs"][0]["versions"])


@pytest.mark.octave
def test_a_run_through_matpower_repeats_and_names_its_versions():
    one, two = (run_small(out, engine="matpower", updating="deferred") for out in "ab")
    assert csv("a") == csv("b")
    assert {"matpower", "octave"} <= set(one.versions)
    assert two.versions["engine"] == "matpower"


def test_more_trials_and_algorithms_run_only_what_is_missing():
    run_small()
    run_small(trials=3, algorithms=["pso", "bbo"])
    run_small("whole", trials=3, algorithms=["pso", "bbo"])
    assert [run["trials"] for run in json.loads(Path("out/run.json").read_text())["runs"]] == [2, 4]
    assert csv("out") == csv("whole")
    run_small(trials=1)
    assert csv("out") == csv("whole")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 2}, "seed was 1 and is now 2"),
        ({"engine": "scipy"}, "engine was numba and is now scipy"),
        ({"algorithms": {"name": "pso", "c1": 1}}, "pso.c1 was 1.5 and is now 1"),
        ({"problem": "castanon2024-printed"}, "problem.generators.8"),
    ],
)
def test_a_conflicting_experiment_is_refused(change, message):
    run_small()
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    with pytest.raises(matbridge.InputError, match=message):
        run_small(**change)
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_a_second_writer_and_a_strangers_files_are_refused():
    write("theirs/trials.csv", "precious")
    with pytest.raises(matbridge.InputError, match="of something else"):
        run_small("theirs")
    with FileLock("out/.lock"), pytest.raises(matbridge.InputError, match="Another run"):
        run_small()


@pytest.mark.posix
@pytest.mark.parametrize("ending", ["SIGKILL", "SIGINT"])
def test_a_stopped_run_carries_on_to_the_same_file(ending, gated, start, ctrl_c_raises):
    run = start(*MATBRIDGE, "run", "a.yaml", "--out", "out", "--workers", "2")
    wait_for(lambda: len(busy_processes()) == 2)
    run.send_signal(signal.Signals[ending])
    assert run.wait(60) in (130, -signal.SIGKILL)
    assert 0 < len(matbridge.load_results("out").trials) < 72
    write("go", "")
    matbridge.run("a.yaml", "out", workers=2, progress=False)
    assert csv("out") == gated


def test_a_killed_worker_is_replaced(gated, start):
    run = start(*MATBRIDGE, "run", "a.yaml", "--out", "out", "--workers", "2")
    psutil.Process(wait_for(busy_processes)[0]).kill()
    write("go", "")
    assert run.wait(300) == 0
    assert csv("out") == gated


def test_dask_gives_the_same_file_with_a_worker_killed(gated, start, tmp_path):
    dask = (sys.executable, "-m", "dask")
    quiet = ("--host", "127.0.0.1", "--no-dashboard")
    quiet += ("--dashboard-address", "127.0.0.1:0", "--scheduler-file", "scheduler.json")
    without_us = (
        "import sys; sys.modules['matbridge'] = None; from dask.__main__ import main; main()"
    )
    start(sys.executable, "-c", without_us, "scheduler", "--port", "0", *quiet)
    wait_for(lambda: Path("scheduler.json").exists() and Path("scheduler.json").stat().st_size)
    address = json.loads(Path("scheduler.json").read_text())["address"]
    for _ in range(2):
        start(
            *dask, "worker", "--no-nanny", "--nthreads=1", f"--local-directory={tmp_path}", *quiet
        )
    run = start(*MATBRIDGE, "run", "a.yaml", "--out", "out", "--scheduler", address)
    victim = wait_for(busy_processes)[0]
    for name in ("gated.py", "a.yaml"):  # the workers need none of the user's files
        Path(name).unlink()
    psutil.Process(victim).kill()
    write("go", "")
    assert run.wait(300) == 0
    assert csv("out") == gated


@pytest.mark.posix
def test_a_full_disk_loses_nothing():
    keys = {"algorithms": SEVEN, "trials": 30}
    write("a.yaml", small(**keys))
    run_small("expected", **keys)
    # A cap on the size of files fails writes as a full disk does.
    capped = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (150_000, 150_000))"
    program = f"{capped}; from matbridge.cli.main import main; main()"
    command = [sys.executable, "-c", program, "run", "a.yaml", "--out=out", "--workers=1"]
    stopped = subprocess.run(command, capture_output=True, text=True, check=False)
    assert stopped.returncode == 2
    assert "free space" in stopped.stderr and "Traceback" not in stopped.stderr
    assert 0 < len(matbridge.load_results("out").trials) < 210
    run_small(**keys)
    assert csv("out") == csv("expected")


@pytest.mark.octave
def test_a_disagreement_with_matpower_is_loud(cli, monkeypatch):
    results = tasks._trial_results

    def miscounted(*arguments):
        return [trial._replace(cost=trial.cost - 0.01) for trial in results(*arguments)]

    write("a.yaml", small(verify=None))
    assert "and agrees" in cli("run", "a.yaml", "--out", "good", "--workers", 1).out
    monkeypatch.setattr(tasks, "_trial_results", miscounted)
    status, out, _ = cli("run", "a.yaml", "--out", "bad", "--workers", 1)
    assert status == 1
    assert "DISAGREES on 2" in out


def test_a_newer_or_damaged_store_is_refused():
    run_small()
    with closing(sqlite3.connect("out/results.sqlite")) as database:
        database.execute("PRAGMA user_version = 99")
    with pytest.raises(matbridge.InputError, match="Upgrade matbridge"):
        matbridge.load_results("out")
    write("out/results.sqlite", "not a database" * 99)
    with pytest.raises(matbridge.InputError, match="damaged"):
        run_small()


@pytest.mark.parametrize(
    ("resumable", "remedy"), [(True, "The same command carries on"), (False, "a new 'label'")]
)
def test_a_plugin_whose_process_was_killed_needs_no_new_label(resumable, remedy, monkeypatch):
    def fail(*_):
        raise PluginError("its Octave ended.", resumable=resumable)

    run_small(trials=1)
    with monkeypatch.context() as patch:
        patch.setattr(Pso, "run", fail)
        with pytest.raises(matbridge.InputError, match=remedy) as raised:
            run_small()
    assert ("Fix it" in str(raised.value)) != resumable
    assert len(run_small().trials) == 2


def test_ctrl_c_reaches_a_parent_that_waits_for_its_workers(tmp_path, ctrl_c_raises):
    """Like Ctrl-C on Windows, `interrupt_main` does not wake a thread that waits for a lock."""
    write("gated.py", GATED)
    keys = small(algorithms={"name": "gated.py", "folder": str(tmp_path)}, trials=1, engine="scipy")
    plan = read_experiment(keys, None, SETTINGS).plans[0]
    interrupted = threading.Event()

    def interrupt():
        wait_for(busy_processes)
        _thread.interrupt_main()
        in_time = interrupted.wait(30)
        write("go", "")
        return in_time

    with ThreadPoolExecutor() as threads, closing(ProcessPool(plan, 1)) as pool:
        noticed = threads.submit(interrupt)
        with pytest.raises(KeyboardInterrupt):
            list(pool.run_tasks(iter(MissingUnits(plan, lambda *_: (), 1)), print))
        interrupted.set()
    assert noticed.result()


@pytest.mark.octave
def test_an_algorithm_is_not_blamed_for_the_killed_octave_of_a_term():
    write("heat.m", "function f = heat(results)\nf = 1; kill(getpid(), 9);\n")
    write("mine.py", "def search(problem, rng): problem(problem.lower)")
    problem = {"terms": {"heat": "heat.m"}, "objectives": {"heat": "heat"}}
    for algorithm in ("mine.py", "pso"):
        with pytest.raises(matbridge.InputError, match=r"(?s)heat\.m.*same command carries on"):
            on_nine(problem=problem, algorithms=algorithm, engine="scipy")
