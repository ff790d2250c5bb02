import os
import signal
import sys
from contextlib import closing
from typing import NamedTuple

import pytest
from helpers import SETTINGS, case, write
from hypothesis import HealthCheck, settings

from matbridge.bridge.settings import find_octave
from matbridge.cli.main import main
from matbridge.errors import log
from matbridge.grid.m_writer import format_case
from matbridge.powerflow.select import open_engine

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=[HealthCheck.function_scoped_fixture, HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.hookimpl(optionalhook=True)
def pytest_xdist_auto_num_workers():
    """Use one worker more than there are cores, because many tests wait for another process."""
    return (os.cpu_count() or 1) + 1


def pytest_collection_modifyitems(items):
    for item in items:
        if {"matpower", "feeders"} & set(item.fixturenames):
            item.add_marker("octave")


def pytest_runtest_setup(item):
    if item.get_closest_marker("octave") and not find_octave(SETTINGS):
        pytest.skip("GNU Octave is not installed")
    if item.get_closest_marker("posix") and os.name != "posix":
        pytest.skip("It needs a POSIX system")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    report = yield
    if report.skipped and os.getenv("CI"):
        report.outcome = "failed"
        report.longrepr = f"No test may skip in CI: {report.longrepr}"
    return report


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="session")
def matpower():
    """The engine on MATBRIDGE_MATPOWER's version, or else on the packaged one."""
    with closing(open_engine("matpower", SETTINGS)) as engine:
        yield engine


@pytest.fixture(params=["scipy", "numba"])
def python_engine(request):
    return open_engine(request.param, SETTINGS)


@pytest.fixture
def no_octave(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path / "nothing"))
    for name in ("MATBRIDGE_OCTAVE", "OCTAVE_EXECUTABLE", "PROGRAMFILES", "LOCALAPPDATA"):
        monkeypatch.delenv(name, raising=False)


@pytest.fixture
def ctrl_c_raises():
    """A test runner in the background inherits an ignored SIGINT."""
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, previous)


class Finished(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command line, in this process."""

    def call(*arguments):
        with monkeypatch.context() as patch:
            patch.setattr(sys, "argv", ["matbridge", *map(str, arguments)])
            patch.setattr(log, "handlers", [])
            patch.setattr(log, "propagate", True)
            capsys.readouterr()
            with pytest.raises(SystemExit) as ended:
                main()
        return Finished(ended.value.code, *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def _feeder_texts():
    return {name: format_case(case(name), name, []) for name in ("case33bw", "case69")}


@pytest.fixture
def feeders(_feeder_texts):
    """case33bw.m and case69.m as plain data, since MATPOWER's own each take an Octave to read."""
    for name, text in _feeder_texts.items():
        write(f"{name}.m", text)
