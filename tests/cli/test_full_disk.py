"""On a full disk a file is whole or absent, and the message names the folder."""

import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

import pytest
from helpers import MATBRIDGE, on_nine, write

import matbridge
from matbridge.files.text import append_whole

resource = pytest.importorskip("resource")


@contextmanager
def files_of_at_most(size):
    """Fail longer writes, as a full disk does."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    ("command", "folder", "size"),
    [
        ("export out --engine scipy --out new", "new", 2500),
        ("report out", "out/tables", 50),
        ("init case9 --out new/a.yaml", "new", 50),
        ("scenarios samples.csv --keep 2 --out new/s.csv", "new", 20),
    ],
)
def test_a_command_leaves_no_part_of_a_file(command, folder, size, cli):
    on_nine(engine="scipy", generations=0)
    write("samples.csv", "load_percent\n90\n100\n104\n110\n")
    before = contents()
    with files_of_at_most(size):
        status, _, err = cli(*command.split())
    assert status == 2 and f"free space in {Path(folder).absolute()}." in err
    assert contents() == before


def test_a_store_that_cannot_be_made_is_absent():
    with files_of_at_most(0), pytest.raises(matbridge.MatbridgeError, match="free space"):
        on_nine(engine="scipy")
    assert not Path("out/results.sqlite").exists()


def test_a_log_gets_all_of_a_text_or_none():
    append_whole(Path("logs/old.log"), "first\n")
    before = contents()
    for name in ("old", "new"):
        with files_of_at_most(10), pytest.raises(matbridge.MatbridgeError, match="logs"):
            append_whole(Path(f"logs/{name}.log"), "more than fits\n")
    assert contents() == before


def test_a_full_temporary_folder_is_named(cli, monkeypatch):
    write("functions/long.m", "x" * 100)
    monkeypatch.setattr(matbridge, "doctor", lambda **_: shutil.copytree("functions", "copy"))
    folder = tempfile.gettempdir()
    with files_of_at_most(10):
        status, _, err = cli("doctor")
    assert status == 2 and f"(File too large). Check the free space in {folder}," in err


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="only Linux has /dev/full")
def test_standard_output_that_is_cut_short_is_an_error():
    with Path("/dev/full").open("w") as full:
        command = [*MATBRIDGE, "--version"]
        done = subprocess.run(command, stdout=full, stderr=subprocess.PIPE, text=True, check=False)
    assert done.returncode == 2
    assert done.stderr.splitlines()[-1].startswith("Error: Standard output could not be written")
