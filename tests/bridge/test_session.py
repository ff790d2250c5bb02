"""Octave and oct2py, kept from touching the user's program and files."""

import pickle
import shutil
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import psutil
import pytest
from helpers import SETTINGS, case, gone, write

import matbridge
from matbridge.bridge.settings import find_matpower
from matbridge.powerflow.engine import CaseEntry, solve_case
from matbridge.powerflow.select import open_engine

pytestmark = pytest.mark.octave


def loss(engine, load=90.0):
    solve = engine.prepare(case("case9"), [CaseEntry("pd", 4)])
    return solve(np.array([[load]])).loss()[0]


def expected(load=90.0):
    return pytest.approx(loss(open_engine("scipy", SETTINGS), load), abs=1e-6)


def test_the_users_process_never_meets_oct2py():
    script = """
import os, sys, psutil, matbridge
before = dict(os.environ)
[getattr(matbridge, name) for name in matbridge.__all__]
assert not psutil.Process().children()
assert matbridge.power_flow("case9", engine="matpower").converged
assert not psutil.Process().children() and "oct2py" not in sys.modules and before == os.environ
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, check=False)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")


def test_an_engine_has_one_octave_and_leaves_nothing():
    write("octave-workspace", "the user's own file")
    with closing(open_engine("matpower", SETTINGS)) as engine:
        assert loss(engine) == expected()
        octave = engine.session.process.octave
        folder = engine.session.process.folder
        assert octave.parent().children(recursive=True) == [octave]
    assert gone(octave)
    assert not folder.exists()
    assert [path.read_text() for path in Path().iterdir()] == ["the user's own file"]


def test_two_engines_in_threads_keep_their_answers_apart(matpower):
    with closing(open_engine("matpower", SETTINGS)) as other, ThreadPoolExecutor(3) as pool:
        loads = np.linspace(20, 120, 12)
        answers = list(pool.map(loss, [matpower, other] * 6, loads))
    assert answers == [expected(load) for load in loads]


def test_an_engine_survives_pickling(matpower):
    loss(matpower)
    with closing(pickle.loads(pickle.dumps(matpower))) as copy:
        assert loss(copy, 50) == expected(50)
        assert copy.session.process.octave != matpower.session.process.octave


def test_an_engine_survives_a_fork():
    script = """
import os, matbridge
with matbridge.load_problem("ieee30", engine="matpower") as problem:
    before = problem(problem.upper)
    if not (child := os.fork()):
        status = abs(problem(problem.lower) - before) < 1
        problem.close()
        os._exit(int(status))
    assert os.waitpid(child, 0)[1] == 0 and problem(problem.upper) == before
"""
    assert subprocess.run([sys.executable, "-c", script], timeout=120, check=False).returncode == 0


def test_odd_paths_work_and_octaverc_is_not_read(tmp_path, monkeypatch):
    odd = tmp_path / "it's \"añ\" $x); error('run'); %"
    shutil.copytree(
        find_matpower(SETTINGS), odd / "matpower", ignore=lambda _, names: skipped(names)
    )
    (odd / "octave").symlink_to(shutil.which("octave-cli"))
    for folder in (odd, Path()):
        write(folder / ".octaverc", f"fclose(fopen('{tmp_path}/was-read', 'w'));")
    scratch = tmp_path / "tmp it's é"
    scratch.mkdir()
    monkeypatch.setenv("HOME", str(odd))
    monkeypatch.setattr(tempfile, "tempdir", str(scratch))
    own = {"folder": odd / "matpower", "octave": odd / "octave"}
    assert matbridge.power_flow("case9", engine="matpower", matpower=own).loss_mw == expected()
    assert not (tmp_path / "was-read").exists()
    assert not list(scratch.iterdir())


def skipped(names):
    large = [name for name in names if name.startswith("case") and name != "case9.m"]
    return [*large, "docs", "most", "extras", "t"]


def test_shapes_survive_the_trip(matpower):
    """One generator, one branch, one case entry and one candidate are all still matrices."""
    mpc = case("case9").as_mpc()
    mpc |= {"bus": mpc["bus"][[0, 3]], "gen": mpc["gen"][:1], "branch": mpc["branch"][:1]}
    network = case(mpc | {"baseMVA": np.int64(100), "gencost": []})
    for loads in ([[3]], [[3], [7]]):
        flows = matpower.prepare(network, [CaseEntry("pd", 1)])(np.array(loads))
        np.testing.assert_allclose(flows["pg"], np.transpose(loads), atol=1e-6)
    assert solve_case(matpower, network).converged.shape == (1,)


def test_mpoption_settings_reach_matpower():
    def solve(**options):
        return matbridge.power_flow("case9", engine="matpower", matpower={"options": options})

    assert not solve(pf={"nr": {"max_it": 1}}).converged
    assert solve(pf={"alg": "GS"}).iterations > 50
    with pytest.raises(matbridge.InputError, match=r"MATPOWER rejects the options pf\.tool"):
        solve(pf={"tool": 1})


def test_the_legacy_switch_is_accepted_by_any_version():
    options = {"options": {"exp.use_legacy_core": 1}}
    assert matbridge.power_flow("case9", engine="matpower", matpower=options).loss_mw == expected()


@pytest.mark.parametrize(
    ("variable", "message"),
    [("MATBRIDGE_OCTAVE", "Octave was not found at"), ("MATBRIDGE_MATPOWER", "no MATPOWER folder")],
)
def test_a_wrong_path_in_the_environment_is_named(variable, message, monkeypatch):
    monkeypatch.setenv(variable, "nowhere")
    with pytest.raises(matbridge.OctaveError, match=message):
        matbridge.power_flow("case9")


def test_an_octave_that_cannot_start_fails_clearly():
    broken = write("broken/octave", "#!/bin/sh\nexit 1\n")
    broken.chmod(0o755)
    before = set(psutil.Process().children())
    with pytest.raises(matbridge.OctaveError, match=r"failed 3 times.*matbridge doctor"):
        matbridge.power_flow("case9", engine="matpower", matpower={"octave": broken})
    assert set(psutil.Process().children()) <= before
