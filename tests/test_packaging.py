"""Installed elsewhere, matbridge finds everything that it ships."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from helpers import ROOT

SHIPPED = ["matbridge", "cases", "docs", "examples", "octave", "runners"]
ONE_OF_EACH_KIND = """
import matbridge
from matbridge.files.text import shipped_folder

open("heat.m", "w").write("function f = heat(results)\\nf = results.gen(1, 2);\\n")
studies = "siting33-pv reconfiguration33 ieee30-facts ieee30-secure ieee30-day ieee30-multi-fuel"
runs = [{"problem": name} for name in [*studies.split(), "biswas2017"]]
own = {"case": "case9", "terms": {"heat": "heat.m"}, "objectives": {"heat": "heat"}}
runs.append({"problem": own, "algorithms": str(shipped_folder("examples") / "matlab/rao.m")})
for k, keys in enumerate(runs):
    small = {"algorithms": "pso", "population": 5, "generations": 1, "trials": 1, "engine": "scipy"}
    results = matbridge.run(small | keys, str(k), workers=1)
    assert results.verification["agrees"].tolist() == [True], keys
assert 5290 < matbridge.bound({"case": "case9"})["lower_bound"].item() < 5296.69
"""


def call(*command, **options):
    done = subprocess.run(command, capture_output=True, text=True, check=False, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.octave
@pytest.mark.parametrize("route", ["wheel", "git"])
def test_an_installed_copy_works_from_any_folder(route, tmp_path):
    source = tmp_path / "source"
    site = tmp_path / "Ana's año"
    for folder in SHIPPED:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__py*"))
    for file in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    if route == "wheel":  # through the source distribution, as a release is built
        call(sys.executable, "-m", "build", "--no-isolation", "--outdir", "dist", source)
        (package,) = Path("dist").glob("*.whl")
    else:
        identity = ("-c", "user.name=test", "-c", "user.email=test@example.org")
        for step in (["init"], ["add", "."], [*identity, "commit", "--no-gpg-sign", "-m", "Test"]):
            call("git", *step, cwd=source)
        package = f"git+{source.as_uri()}"
    offline = ("--no-index", "--no-deps", "--no-build-isolation")
    call(sys.executable, "-m", "pip", "install", *offline, "--target", site, package)
    shutil.rmtree(source)
    environment = os.environ | {"PYTHONPATH": str(site)}
    where = call(sys.executable, "-c", "import matbridge as m; print(m.__file__)", env=environment)
    assert str(site) in where
    command = site / "bin/matbridge"
    assert "matpower, on" in call(command, "run", "quickstart", "--dry-run", env=environment)
    if route == "wheel":  # From a repository, pip builds the same wheel.
        assert_that_every_part_works(command, environment)


def assert_that_every_part_works(command, environment):
    call(sys.executable, "-c", ONE_OF_EACH_KIND, env=environment)
    assert "reduced" in call(command, "run", "quickstart", "--engine=scipy", env=environment)
    assert "problem.mat" in call(command, "export", "results/quickstart", env=environment)
