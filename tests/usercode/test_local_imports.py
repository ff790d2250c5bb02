"""A plug-in's own modules: each plug-in gets its own, and an edit to one is noticed."""

import pickle
import shutil
import sys
from pathlib import Path

import pytest
from helpers import run_small, write

import matbridge
from matbridge.experiment.planning.read_experiment import read_experiment
from matbridge.usercode import local_imports

BODY = """
import importlib, importlib.util, runpy, sys
from pathlib import Path
HERE = Path(__file__).parent
{top}
def search(problem, rng, which="share"):
    {inside}
    problem(problem.lower + SHARE * (problem.upper - problem.lower))
"""
BY_SPEC = """spec = importlib.util.spec_from_file_location("any", HERE / "lib" / "share.py")
module = importlib.util.module_from_spec(spec); spec.loader.exec_module(module)
SHARE = module.SHARE"""
# The module's file, and the code at the top of the plug-in and inside its function.
WAYS = {
    "module": ("share.py", "from share import SHARE", ""),
    "namespace": ("tools/share.py", "from tools.share import SHARE", ""),
    "nested namespace": ("tools/x/share.py", "", "from tools.x.share import SHARE"),
    "by name": ("share.py", "", "SHARE = importlib.import_module('share').SHARE"),
    "by parameter": ("share.py", "", "SHARE = __import__(which).SHARE"),
    "by pattern": ("ops/share.py", "", "SHARE = importlib.import_module(f'ops.{which}').SHARE"),
    "own path": (
        "lib/share.py",
        "sys.path.insert(0, str(HERE / 'lib'))",
        "from share import SHARE",
    ),
    "above": ("../share.py", "sys.path.append(str(HERE.parent))", "from share import SHARE"),
    "by file": ("lib/share.py", BY_SPEC, ""),
    "run": ("share.py", "", "SHARE = runpy.run_path(str(HERE / 'share.py'))['SHARE']"),
}
KEYS = {"problem": {"case": "case9"}, "scenarios": None, "engine": "scipy", "trials": 1}


def plugin(home, way, share):
    module, top, inside = WAYS[way]
    write(f"{home}/own/search.py", BODY.format(top=top, inside=inside))
    write(f"{home}/own/{module}", f"SHARE = {share}\n")
    return {"name": f"{home}/own/search.py", "label": home}


@pytest.mark.parametrize("way", WAYS)
def test_each_plugin_gets_its_own_and_an_edit_is_refused(way, caplog):
    keys = KEYS | {"algorithms": [plugin("A", way, 0.4), plugin("B", way, 0.6)]}
    path = sys.path[:]
    assert run_small(**keys).trials["pg_2"].tolist() == pytest.approx([126, 184])
    assert sys.path == path and "hides" not in caplog.text
    write("A/own/notes.txt", "another file")
    assert len(run_small(**keys | {"trials": 2}).trials) == 4
    plugin("A", way, 0.5)
    with pytest.raises(matbridge.InputError, match="the code of 'A' has changed"):
        run_small(**keys | {"trials": 3})
    assert run_small("new", **keys).trials["pg_2"].tolist() == pytest.approx([155, 184])


def test_a_module_of_that_name_in_the_users_program_is_not_mistaken_for_it(monkeypatch):
    write("share.py", "SHARE = 0.9")
    monkeypatch.syspath_prepend(Path.cwd())
    stray = write("site-packages/share/readme.txt", "").resolve().parents[1]
    monkeypatch.syspath_prepend(stray)
    monkeypatch.setattr(local_imports, "_LIBRARIES", (*local_imports._LIBRARIES, str(stray)))
    theirs = __import__("share")
    results = run_small(**KEYS, algorithms=plugin("A", "module", 0.4))
    assert sys.modules.pop("share") is theirs
    assert results.trials["pg_2"].tolist() == pytest.approx([126])


@pytest.mark.parametrize("way", ["namespace", "own path", "above"])
@pytest.mark.parametrize("change", [shutil.rmtree, lambda home: write(f"{home}/share.py", "")])
def test_a_worker_runs_the_modules_as_they_were_read(way, change, monkeypatch):
    def read_then_change(*arguments, **keys):
        plan = pickle.loads(pickle.dumps(read_experiment(*arguments, **keys)))
        change("A")
        return plan

    monkeypatch.setattr("matbridge.api.running.read_experiment", read_then_change)
    results = run_small(**KEYS, algorithms=plugin("A", way, 0.4))
    assert results.trials["pg_2"].tolist() == pytest.approx([126])


def test_a_module_that_cannot_be_foreseen_is_named(caplog):
    write("share.py", "SHARE = 0.4")
    write("mine.py", BODY.format(top="", inside="SHARE = eval('__imp' + 'ort__')(which).SHARE"))
    run_small(**KEYS, algorithms="mine.py")
    assert "share.py in a way that hides any edit" in caplog.text
