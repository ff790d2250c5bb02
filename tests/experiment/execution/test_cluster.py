"""What a run says and does when its Dask cluster grows, fails or is interrupted."""

import _thread
import json
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

import dask
import pytest
from distributed import LocalCluster
from helpers import NINE, on_nine, small, wait_for, write

import matbridge

STUDY = small(problem=NINE, scenarios=None, engine="scipy", generations=1)
ENDLESS = """
import pathlib, time
def search(problem, rng):
    pathlib.Path("busy").touch()
    try:
        while not pathlib.Path("enough").exists():
            problem(problem.lower)
            time.sleep(0.02)
    finally:
        pathlib.Path("ended").touch()
"""


@pytest.fixture
def start_cluster(tmp_path):
    """Start a cluster in this process, with some of the scheduler's settings."""
    with ExitStack() as stack:

        def start(workers, **settings):
            keys = {f"distributed.scheduler.{key}": value for key, value in settings.items()}
            keys["temporary-directory"] = str(tmp_path)
            keys["distributed.comm.timeouts.connect"] = "3s"  # a closed scheduler is not waited for
            stack.enter_context(dask.config.set(keys))
            cluster = LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=False,
                protocol="tcp",
                host="127.0.0.1",
                dashboard_address="127.0.0.1:0",
            )
            stack.enter_context(cluster)
            stack.callback(write, "enough", "")
            return cluster

        yield start


def run_on(cluster, workers=None, **changes):
    address = cluster.scheduler_address
    return matbridge.run(STUDY | changes, "out", scheduler=address, workers=workers, progress=False)


def run_endless(cluster, strike):
    """Call `strike` while the plug-in runs."""
    write("endless.py", ENDLESS)

    def wait_and_strike():
        wait_for(Path("busy").exists)
        strike()

    with ThreadPoolExecutor() as pool:
        pool.submit(wait_and_strike)
        run_on(cluster, algorithms="endless.py", trials=1, generations=100_000)


def tasks_run(cluster):
    return sum(worker.state.executed_count for worker in cluster.workers.values())


def test_the_work_is_split_for_workers_that_join_late(start_cluster):
    cluster = start_cluster(0)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run_on, cluster, trials=8)
        wait_for(lambda: cluster.scheduler.tasks or running.done())
        cluster.scale(2)
        trials = running.result().trials
    assert tasks_run(cluster) == 8
    assert trials.equals(on_nine("here", engine="scipy", generations=1, trials=8).trials)
    assert json.loads(Path("out/run.json").read_text())["runs"][0]["workers"] <= 2


@pytest.mark.parametrize(("announced", "tasks"), [(None, 4), (1, 1), (6, 6)])
def test_the_user_can_say_how_many_workers_will_come(announced, tasks, start_cluster):
    cluster = start_cluster(1)
    run_on(cluster, announced, trials=8)
    assert tasks_run(cluster) == tasks


def test_a_scheduler_that_gives_up_on_workers_is_named(start_cluster):
    with pytest.raises(matbridge.MatbridgeError, match=r"No Dask worker was there.*carries on"):
        run_on(start_cluster(0, **{"no-workers-timeout": "100ms"}))


def test_workers_that_die_are_named(start_cluster):
    cluster = start_cluster(1, **{"allowed-failures": 0})

    def lose_the_worker():
        (address,) = cluster.scheduler.workers
        cluster.sync(cluster.scheduler.remove_worker, address, stimulus_id="lost", close=False)

    with pytest.raises(matbridge.MatbridgeError, match=r"died while running endless.*carries on"):
        run_endless(cluster, lose_the_worker)


def test_a_closed_scheduler_is_named(start_cluster):
    cluster = start_cluster(1)

    def close():
        cluster.sync(cluster.scheduler.close)

    with pytest.raises(matbridge.MatbridgeError, match=r"scheduler was closed.*carries on"):
        run_endless(cluster, close)


def test_ctrl_c_stops_the_tasks_that_run(start_cluster, ctrl_c_raises):
    with pytest.raises(KeyboardInterrupt):
        run_endless(start_cluster(1), _thread.interrupt_main)
    wait_for(Path("ended").exists, 30)
