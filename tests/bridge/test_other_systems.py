"""What Windows, Flatpak and containers do differently, imitated around a real Octave."""

import os
import select
import shlex
import shutil
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from helpers import SETTINGS, gone, write

from matbridge.bridge.channel import FileChannel, open_channel
from matbridge.bridge.process import conda_home, host_environment
from matbridge.bridge.session import Session
from matbridge.bridge.settings import MatpowerSettings, octave_command


def script(name, text):
    path = write(name, f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path.absolute()


@pytest.mark.octave
def test_a_sandboxed_octave_of_several_words_with_foreign_process_ids(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    for name, value in conda_home(octave_command(SETTINGS)[0]).items():
        monkeypatch.setenv(name, value)
    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as bystander:
        write("inside/getpid.m", f"function id = getpid()\nid = {bystander.pid};\n")
        octave = shlex.join([*octave_command(SETTINGS), f"--path={tmp_path}/inside"])
        script("my tools/flatpak", f'[ "$2" = org.octave.Octave ] && shift 2 && {octave} "$@"')
        named = MatpowerSettings(octave="'my tools/flatpak' run org.octave.Octave")
        with closing(Session(named.relative_to(tmp_path))) as session:
            reply = session.call("eval", "struct('id', getpid())")
            assert reply["id"].item() == bystander.pid
            assert session.process.folder.parent == tmp_path
            ours = session.process.octave
            assert "octave" in ours.name()
        assert gone(ours)
        assert bystander.poll() is None
        bystander.communicate(b"\n")


@pytest.mark.parametrize("pipes", [True, False])
@pytest.mark.octave
def test_values_and_questions_cross_with_and_without_named_pipes(pipes, monkeypatch):
    if not pipes:
        monkeypatch.delattr(os, "mkfifo")
    matrix = np.array([[np.pi, np.inf, 3], [np.nan, -0.0, 1e-310]])
    sent = {"inner": {"matrix": matrix, "none": np.empty((0, 4))}, "cell": ("text", 2, ())}
    with closing(Session(SETTINGS)) as session:
        assert any(session.call("struct", "x", np.int64(3))["x"] / 100 == 0.03)
        assert bool(list(session.process.folder.glob("*.pipe"))) == pipes
        back = session.call("struct", sent)
        np.testing.assert_array_equal(back["inner"]["matrix"], matrix)
        assert back["inner"]["none"].shape == (0, 4)
        assert back["cell"] == ["text", [[2]], []]
        code = "struct('a', {{[1i, 2], true, 'e', struct('b', {1, 2}), zeros(1, 2, 3), struct()}})"
        waves, truth, text, several, cube, bare = session.call("eval", code)["a"]
        assert (waves.tolist(), truth, text, bare) == ([[1j, 2]], 1, "e", {})
        assert (several, cube.shape) == ([{"b": 1}, {"b": 2}], (1, 2, 3))
        for count in (0, 1, 30_000):  # the last is more than a pipe holds
            code = f"struct('row', matbridge_ask(matbridge_ask(1:{count})))"
            row = session.call("eval", code, answer=lambda row: 2 * row)["row"]
            assert row.ravel().tolist() == list(range(4, 4 * count + 1, 4))
        killed = session.process.octave
        killed.kill()
        assert session.call("struct", "x", 5)["x"] == 5
        assert session.process.octave != killed


@pytest.mark.posix
def test_a_path_with_spaces_survives_the_way_that_oct2py_splits_on_windows():
    program = script("Program Files (x86)/GNU Octave/octave-cli.exe", "")
    command = octave_command(MatpowerSettings(octave=str(program)))
    environment = host_environment(command, Path())
    requoted = shlex.join(shlex.split(environment["OCTAVE_EXECUTABLE"]))
    started = shlex.split(requoted, posix=False)[0]
    assert shutil.which(started, path=environment["PATH"]) == str(program)


@pytest.mark.posix
def test_backslashes_and_quotes_in_a_command_are_read_as_windows_users_write_them():
    program = script("wsl", "")
    settings = MatpowerSettings(octave=rf'"{program}" --cd "C:\My Files" C:\octave#9')
    assert octave_command(settings) == [str(program), "--cd", r"C:\My Files", r"C:\octave#9"]


def test_the_newest_octave_of_the_windows_installer_is_found(no_octave, monkeypatch, tmp_path):
    for version in ("9.4.0", "10.3.0"):
        newest = write(f"Program Files/GNU Octave/Octave-{version}/mingw64/bin/octave-cli.exe", "")
    monkeypatch.setenv("PROGRAMFILES", str(tmp_path / "Program Files"))
    assert octave_command(SETTINGS) == [str(newest.absolute())]


def test_an_octave_from_conda_gets_its_home_without_activation(tmp_path):
    command = [str(write("conda/bin/octave-cli", "").absolute())]
    write("conda/share/octave/version.m", "")
    assert host_environment(command, Path()).get("OCTAVE_HOME") == os.getenv("OCTAVE_HOME")
    write("conda/conda-meta/history", "")
    assert Path(host_environment(command, Path())["OCTAVE_HOME"]).samefile(tmp_path / "conda")


@pytest.mark.posix
def test_doctor_starts_octave_and_shows_why_it_fails(cli):
    broken = script("octave-cli", "echo 'liboctave.so is missing' >&2; exit 1")
    status, out, _ = cli("doctor", "--octave", broken)
    (line,) = [line for line in out.splitlines() if line.startswith("Octave")]
    assert status == 2
    assert "FAILED" in line and "liboctave.so is missing" in line


def test_a_file_that_a_virus_scanner_holds_is_sent_later(monkeypatch, tmp_path):
    replace = Path.replace
    refusals = [PermissionError()] * 3

    def held(path, target):
        if refusals:
            raise refusals.pop()
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", held)
    FileChannel(tmp_path).send([7], watchdog=lambda: None)
    assert np.fromfile(tmp_path / "to_octave.0").tolist() == [1, 7]


@pytest.mark.posix
def test_a_failed_set_up_leaves_no_pipe_for_octave_to_choose(monkeypatch, tmp_path):
    monkeypatch.delattr(select, "poll")
    assert isinstance(open_channel(tmp_path), FileChannel)
    assert not list(tmp_path.iterdir())
