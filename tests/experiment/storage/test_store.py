"""The store beside other programs, and in folders with odd names."""

import os
import sqlite3
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import pytest
from helpers import on_nine, wait_for, write

import matbridge
from matbridge.experiment.storage import store
from matbridge.experiment.storage.store import lock_folder

QUICK = {"engine": "scipy", "generations": 0}
WAITS_FOR_THE_READER = """
import pathlib, time
def search(problem, rng):
    pathlib.Path("busy").touch()
    while not pathlib.Path("go").exists():
        time.sleep(0.02)
    problem(problem.lower)
"""


def test_finished_trials_wait_for_a_reader(caplog, monkeypatch):
    monkeypatch.setattr(store, "_NOTICE_SECONDS", 0)
    write("waits.py", WAITS_FOR_THE_READER)
    with ThreadPoolExecutor() as pool:
        running = pool.submit(on_nine, algorithms="waits.py", **QUICK)
        wait_for(Path("busy").exists)
        with closing(sqlite3.connect("out/results.sqlite")) as reader:
            cursor = reader.execute("SELECT * FROM sqlite_master")
            write("go", "")
            wait_for(lambda: "Another program is reading" in caplog.text, 30)
            assert matbridge.load_results("out").trials.empty
            cursor.close()
        assert len(running.result().trials) == 2


def test_a_reader_that_stays_is_named_before_any_work(monkeypatch):
    on_nine(**QUICK)
    monkeypatch.setattr(store, "_TIMEOUT_SECONDS", 0)
    with closing(sqlite3.connect("out/results.sqlite")) as reader:
        cursor = reader.execute("SELECT * FROM trials")
        with pytest.raises(matbridge.MatbridgeError, match=r"is reading.*Nothing is lost"):
            on_nine(trials=3, **QUICK)
        cursor.close()
    assert len(on_nine(trials=3, **QUICK).trials) == 3


@pytest.mark.skipif(os.name == "nt", reason="Windows allows no colon or question mark in a name")
@pytest.mark.parametrize("locks", [True, False])
@pytest.mark.parametrize("name", ["file:out", "file:a?mode=ro#%41", "~nobody-here"])
def test_a_path_is_a_path(name, locks, monkeypatch):
    monkeypatch.setattr(store, "can_lock", lambda _: locks)
    Path("out").mkdir()
    on_nine(name, **QUICK)
    assert list(Path().rglob("*.sqlite")) == [Path(name, "results.sqlite")]
    assert len(matbridge.load_results(name).trials) == 2


def test_a_readers_probe_is_not_taken_for_another_run():
    fcntl = pytest.importorskip("fcntl")
    with write("out/.lock", "").open() as probe:
        fcntl.flock(probe, fcntl.LOCK_SH)
        threading.Timer(0.2, probe.close).start()
        with lock_folder(Path("out")):
            assert probe.closed
