"""Compiled functions work whatever state numba's cache is in."""

import importlib.util
import shutil
from pathlib import Path

import numba
import pytest
from helpers import write

SOURCE = """
from matbridge.powerflow.compiled.caching import compiled

@compiled
def double(x):
    return 2 * x
"""


@pytest.fixture(autouse=True)
def _source(monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    write("doubling.py", SOURCE)


def imported():
    spec = importlib.util.spec_from_file_location("matbridge", Path("doubling.py").resolve())
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.double


def came_from_the_cache():
    double = imported()
    assert double(21) == 42
    return bool(double.stats.cache_hits)


@pytest.mark.parametrize("suffix", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_file_is_replaced(suffix, kept):
    assert not came_from_the_cache()
    (file,) = Path("__pycache__").glob(f"*.{suffix}")
    file.write_bytes(file.read_bytes()[: int(kept * file.stat().st_size)])
    assert not came_from_the_cache()
    assert came_from_the_cache()


@pytest.mark.posix
def test_no_folder_can_be_written(monkeypatch):
    # A file in a folder's place stops root too.
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(write("__pycache__", "").resolve()))
    assert not came_from_the_cache()
    assert not came_from_the_cache()


def test_the_folder_fails_after_the_import():
    double = imported()
    shutil.rmtree("__pycache__")
    write("__pycache__", "")
    assert double(21) == 42
