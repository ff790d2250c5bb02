"""The command line: statuses, notices, and the files that it writes for editing."""

import json
import subprocess
import sys
from pathlib import Path

import jsonschema
import pandas as pd
import pydantic
import pytest
import yaml
from helpers import ROOT, needing_octave, small, write

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.experiment.execution import runner
from matbridge.experiment.planning.read_experiment import read_experiment
from matbridge.experiment.planning.schema import json_schema

SHIPPED = sorted(p for f in ("cases", "runners", "examples") for p in (ROOT / f).glob("*.yaml"))


@pytest.mark.parametrize(
    ("change", "remedy"),
    [
        ({"populaton": 5}, "population"),
        ({"algorithms": ["psoo"]}, "pso"),
        ({"scenarios": [26]}, "25"),
        ({"engine": "matpower"}, "Install it"),
    ],
)
def test_bad_input_stops_before_any_work(change, remedy, cli, no_octave):
    status, out, err = cli("run", write("a.yaml", small(**change)))
    assert (status, out) == (2, "")
    assert remedy in err and len(err.splitlines()) <= 3
    assert not Path("results").exists()


def test_without_octave_auto_falls_back_with_one_notice(cli, no_octave):
    status, _, err = cli("run", write("a.yaml", small(engine="auto", verify=None)), "--workers=1")
    assert (status, err.count("Notice:")) == (0, 1)
    assert matbridge.load_results("results/a").versions["engine"] == "scipy"
    assert cli("doctor").status == 2


def test_results_of_another_engine_do_not_block_auto(cli):
    write("a.yaml", small(engine="auto"))
    for engine in ("scipy", "numba", "numba"):
        status, _, err = cli("run", "a.yaml", "--workers=1", "--engine", engine)
        assert status == 0
    assert sorted(path.name for path in Path("results").iterdir()) == ["a", "a-numba"]
    assert "nothing was run" in err


def test_a_case_is_not_taken_for_an_experiment(cli):
    assert "matbridge init mine.m" in cli("run", write("mine.m", "function mpc = mine")).err


def test_a_problem_that_never_converges_says_so(cli):
    problem = {"case": "case9", "controls": {"kind": "vg", "bounds": [0.1, 0.2]}}
    write("a.yaml", small(problem=problem, scenarios=None))
    assert "In 2 trials no power flow converged" in cli("run", "a.yaml", "--workers=1").out


def test_the_summary_sets_a_reduced_budget_beside_the_published_value(cli):
    out = cli("run", write("a.yaml", small()), "--workers=1").out
    assert "495.5636" in out and "budget was reduced" in out


def test_a_dry_run_counts_the_papers_evaluations_and_writes_nothing(cli):
    status, out, _ = cli("run", "paper", "--dry-run")
    assert status == 0
    assert "35,000" in out and "2,028,500,000" in out
    assert not list(Path().iterdir())


def test_a_run_of_hours_names_the_faster_engine(cli, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(runner, "ProcessPool", interrupted)
    status, _, err = cli("run", "paper", "--engine=scipy", "--workers=2")
    assert status == 130
    assert "numba" in err


@pytest.mark.octave
def test_doctor_compares_the_engines(cli):
    status, out, _ = cli("doctor")
    assert (status, out.count("agrees on case_ieee30")) == (0, 2)


def test_help_and_import_load_nothing_heavy():
    program = """
import sys, matbridge, matbridge.cli.main
assert not {"numpy", "pandas", "pydantic"} & set(sys.modules)
import psutil
[getattr(matbridge, name) for name in matbridge.__all__]
assert "oct2py" not in sys.modules and not psutil.Process().children()
"""
    assert subprocess.run([sys.executable, "-c", program], check=False).returncode == 0


@pytest.mark.parametrize(
    "arguments",
    [["case9"], ["case30pwl"], ["case24_ieee_rts"], ["case14", "--wind=9:30", "--solar=10:20"]],
)
def test_init_writes_an_experiment_that_runs(arguments, cli):
    assert cli("init", *arguments, "--out", "a.yaml").status == 0
    keys = yaml.safe_load(Path("a.yaml").read_text())
    jsonschema.validate(json.loads(json.dumps(keys)), json_schema())
    keys |= {"trials": 1, "population": 10, "evaluations": 50, "verify": False, "engine": "numba"}
    assert cli("run", write("b.yaml", keys), "--workers=1").status == 0
    assert pd.read_csv("results/b/trials.csv")["cost"].gt(0).all()
    assert cli("init", *arguments, "--out", "a.yaml").status == 2


def test_the_shipped_schema_is_current(cli):
    def keys(schema):
        return {name: set(part.get("properties", ())) for name, part in schema["$defs"].items()}

    shipped = json.loads((ROOT / "runners/matbridge.schema.json").read_text("utf-8"))
    current = json.loads(cli("schema").out)
    assert keys(current) == keys(shipped)
    # Older releases of pydantic describe the same keys in other words.
    assert current == shipped or tuple(map(int, pydantic.VERSION.split(".")[:2])) < (2, 12)
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(small(populaton=5), json_schema())


@pytest.mark.parametrize(
    "path",
    needing_octave(SHIPPED, "siting", "reconfiguration"),
    ids=lambda path: f"{path.parent.name}/{path.stem}",
)
def test_shipped_files_fit_the_schema_and_load(path):
    jsonschema.validate(json.loads(json.dumps(yaml.safe_load(path.read_text()))), json_schema())
    source = small(problem=str(path), scenarios=None) if path.parent.name == "cases" else path
    assert read_experiment(source, "scipy", MatpowerSettings()).plans[0].engine == "scipy"


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("pf case9 --engine numba --engine=scipy", "--engine is given 2 times"),
        ("pf case9 --engine scipy --mpoption pf.tol=0.1 --mpoption pf.tol=1e-9", "pf.tol more"),
        ("run a.yaml --dry-run --scheduler somewhere", "does not use --scheduler"),
        ("export a.yaml --engine scipy", "--engine is not used"),
        ("scenarios samples.csv --keep 2 --force", "--force is not used"),
    ],
)
def test_a_flag_without_effect_gets_a_notice(command, words, cli):
    write("a.yaml", small(problem={"case": "case9"}, scenarios=None, engine="scipy"))
    write("samples.csv", "load_percent\n90\n100\n104\n110\n")
    status, _, err = cli(*command.split())
    assert status == 0 and words in err


def test_out_may_start_at_the_home_folder(cli, monkeypatch, tmp_path):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path / "home"))
    assert cli("init", "case9", "--out", "~/a.yaml").status == 0
    assert cli("export", "home/a.yaml", "--out", "~/matlab").status == 0
    assert Path("home/matlab/problem.mat").exists()
