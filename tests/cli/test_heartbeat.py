"""A command that is silent says what it is doing, without flooding a log."""

import re
import select
import subprocess
import sys

import numpy as np
import pytest
from helpers import NINE, small, wait_for, write

from matbridge import activity
from matbridge.cli.heartbeat_process import StatusLine

# The C function keeps the interpreter, and returns when the test sends a byte.
HOLDS_THE_INTERPRETER = """
import ctypes, sys
import matbridge
from matbridge.activity import step
from matbridge.analysis import selection
from matbridge.cli.main import main

def open_folders(*_):
    print("before", end="")
    with step("holding the interpreter"):
        ctypes.PyDLL(None).getchar()
    print(" after")
    raise matbridge.InputError("the end")

selection.open_folders = open_folders
sys.argv = ["matbridge", "report", "anything"]
main()
"""


@pytest.mark.posix
def test_a_step_is_named_while_a_c_library_holds_the_interpreter():
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    command = [sys.executable, "-c", HOLDS_THE_INTERPRETER]
    with subprocess.Popen(command, text=True, **pipes) as process:
        try:
            wait_for(lambda: "holding" in line_if_ready(process.stderr) or process.poll())
        finally:
            out, err = process.communicate("x")
    assert (process.returncode, out) == (2, "before after\n")
    assert err.splitlines()[-1] == "Error: the end"


def line_if_ready(pipe):
    return pipe.readline() if select.select([pipe], [], [], 0)[0] else ""


def silent_hour(status):
    """Return what is written, with the time of each piece."""
    status.step = "solving"
    pieces = {}
    while (now := status.due) <= 3600:
        pieces[now] = status.beat(now)
    return pieces


def test_a_log_is_never_silent_for_five_seconds_and_stays_short():
    status = StatusLine(None)
    pieces = silent_hour(status)
    assert all(pieces.values()) and np.diff([0, *pieces]).max() < 5
    lines = ("".join(pieces.values()) + status.clear(3600)).split("\n")
    assert lines[0] == "Working for 4 s: solving"
    assert re.fullmatch(r"Working for 5\d min \d+ s: solving \.+", lines[-2]) and not lines[-1]
    assert len(lines) < 100


def test_a_terminal_gets_one_line_which_is_erased_before_other_output():
    status = StatusLine(20)
    pieces = silent_hour(status)
    assert all(re.fullmatch(r"\r.{19}", piece) for piece in pieces.values())
    assert status.clear(3600) == "\r" + " " * 19 + "\r"
    assert status.clear(3601) == ""


def test_the_innermost_step_is_announced():
    heard = []
    with activity.listening(heard.append), activity.step("outer") as rename, activity.step("inner"):
        rename("renamed")
    assert heard == ["outer", "inner", "inner", "renamed", ""]


def test_a_run_names_its_steps(cli):
    write("a.yaml", small(problem=NINE, scenarios=None, engine="scipy"))
    heard = []
    with activity.listening(heard.append):
        assert cli("run", "a.yaml", "--workers=1").status == 0
    assert {"running the experiment", "running the trials", "writing the results"} <= set(heard)
