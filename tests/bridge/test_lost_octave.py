"""A real Octave is killed and interrupted at seeded moments. No answer may be wrong.

MATBRIDGE_FAULTS sets how many faults are dealt.
"""

import contextlib
import os
import shutil
import signal
import tempfile
import threading
import time
from collections import Counter
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import MATBRIDGE, SETTINGS, formulation, gone, small, uniform, wait_for, write

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.select import open_engine

pytestmark = pytest.mark.octave
SCIPY = open_engine("scipy", SETTINGS)
FAULTS = {
    "Octave killed": lambda octave: octave.kill(),
    "Octave terminated": lambda octave: octave.terminate(),
    "Octave interrupted": lambda octave: octave.send_signal(signal.SIGINT),
    "its host killed": lambda octave: octave.parent().kill(),
    "Ctrl-C": lambda _: signal.pthread_kill(threading.main_thread().ident, signal.SIGINT),
}


@pytest.fixture
def scratch(tmp_path, monkeypatch):
    folder = tmp_path / "scratch"
    folder.mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    monkeypatch.setenv("TMPDIR", str(folder))
    return folder


def checked_call(engine, rng):
    """Each call has new values, so a stale answer cannot pass."""
    problem = formulation("ieee30")
    solvers = [e.prepare(problem.case, problem.controls.entries) for e in (engine, SCIPY)]

    def call():
        values = problem.controls.inputs(uniform(problem.controls, 30, rng))
        np.testing.assert_allclose(*(solve(values)["pg"] for solve in solvers), atol=1e-4)

    return call


def test_faults_at_random_moments(scratch, ctrl_c_raises, caplog):
    rng = np.random.default_rng(1)
    outcomes = Counter()
    octaves = []
    with closing(open_engine("matpower", MatpowerSettings(timeout=10))) as engine:
        call = checked_call(engine, rng)
        for number in range(int(os.getenv("MATBRIDGE_FAULTS", "5"))):
            call()
            start = time.monotonic()
            call()
            kind = list(FAULTS)[number % len(FAULTS)]
            octaves.append(engine.session.process.octave)
            # Some come just after the call, when Octave is idle.
            delay = rng.uniform(0, 1.2) * (time.monotonic() - start)
            timer = threading.Timer(delay, FAULTS[kind], octaves[-1:])
            try:
                timer.start()
                call()
                timer.join()
                call()
                outcomes[kind, "right answer"] += 1
            except KeyboardInterrupt:
                outcomes[kind, "KeyboardInterrupt"] += 1
            timer.join()
        call()
    print(*sorted(outcomes.items()), sep="\n")
    assert all((kind == "Ctrl-C") == (how == "KeyboardInterrupt") for kind, how in outcomes)
    assert "Repeating the call on a fresh one" in caplog.text
    assert all(map(gone, octaves))
    assert list(Path().rglob("*")) == [Path("scratch")]


def test_a_hung_octave_is_replaced(scratch, caplog):
    with closing(open_engine("matpower", MatpowerSettings(timeout=5))) as engine:
        call = checked_call(engine, np.random.default_rng(1))
        call()
        hung = engine.session.process.octave
        hung.suspend()
        call()
    assert "no answer in 5 s" in caplog.text
    assert gone(hung)
    assert not list(scratch.iterdir())


def test_an_emptied_temporary_folder_is_replaced(scratch):
    with closing(open_engine("matpower", SETTINGS)) as engine:
        call = checked_call(engine, np.random.default_rng(1))
        call()
        shutil.rmtree(engine.session.process.folder)
        call()


def test_endless_output_does_not_hold_off_the_timeout(scratch):
    write("net.m", "function mpc = net\nwhile true, disp(1); pause(0.05); end\n")
    with pytest.raises(matbridge.OctaveError, match="no answer in 1 s"):
        matbridge.power_flow("net.m", engine="scipy", matpower={"timeout": 1})
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(("ending", "workers"), [("SIGINT", 1), ("SIGINT", 2), ("SIGKILL", 2)])
def test_a_stopped_run_leaves_no_process_or_folder(ending, workers, scratch, ctrl_c_raises):
    ending = signal.Signals[ending]  # by name, because Windows has no SIGKILL to import
    write("study.yaml", small(engine="matpower", algorithms=["bbo", "nsga2"], generations=3000))
    command = [*MATBRIDGE, "run", "study.yaml", f"--workers={workers}"]
    with Path("log").open("w") as log:
        run = psutil.Popen(command, stderr=log, start_new_session=True)

    def octaves():
        with contextlib.suppress(psutil.Error):
            return sum("octave" in p.name() for p in run.children(recursive=True)) == workers

    try:
        wait_for(octaves)
        time.sleep(np.random.default_rng(workers + ending).uniform(0, 2))
        family = run.children(recursive=True)
        os.killpg(run.pid, ending)
        assert run.wait(30) == (130 if ending == signal.SIGINT else -signal.SIGKILL)
    finally:
        if run.poll() is None:
            run.kill()
    wait_for(lambda: all(map(gone, family)) and not list(scratch.iterdir()), 20)
    assert "Traceback" not in Path("log").read_text()
    assert not list(Path().rglob("octave-workspace"))
