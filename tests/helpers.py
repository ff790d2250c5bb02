import json
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from hypothesis import strategies as st

import matbridge
from matbridge.bridge.process import conda_home
from matbridge.bridge.settings import (
    MatpowerSettings,
    find_matpower,
    function_folders,
    octave_command,
)
from matbridge.files.text import shipped_folder
from matbridge.grid.load import load_case
from matbridge.grid.m_writer import format_case
from matbridge.problem.reader import problem_document, read_problem

ROOT = Path(__file__).parent.parent
DATA = Path(__file__).parent / "data"
SETTINGS = MatpowerSettings()
NINE = {"case": "case9"}
SEVEN = ["abc", "agdea", "deab", "dea", "bbo", "pso", "nsga2"]
MATBRIDGE = [sys.executable, "-m", "matbridge"]
SMALL = {
    "problem": "castanon2024",
    "scenarios": [20],
    "algorithms": ["pso"],
    "population": 10,
    "generations": 5,
    "trials": 2,
    "engine": "numba",
    "verify": False,
}


def small(**changes):
    """A tiny experiment. None removes a key."""
    return {key: value for key, value in (SMALL | changes).items() if value is not None}


def run_small(out="out", **changes):
    return matbridge.run(small(**changes), out, workers=1, progress=False)


def on_nine(out="out", problem=None, **changes):
    return run_small(out, problem=NINE | (problem or {}), scenarios=None, **changes)


def loaded(problem, objective=None, scenario=None, **keys):
    return matbridge.load_problem(problem, objective, scenario, **{"engine": "scipy"} | keys)


def middle(problem, **changes):
    values = dict(zip(problem.names, (problem.lower + problem.upper) / 2, strict=True))
    return np.array(list((values | changes).values()))


def needing_octave(cases, *words):
    """Mark the cases that have one of the words. Only Octave can read MATPOWER's feeders."""
    marked = {case: any(word in str(case) for word in words) for case in cases}
    return [pytest.param(c, marks=[pytest.mark.octave] if marked[c] else []) for c in cases]


def write(name, content):
    path = Path(name)
    path.parent.mkdir(parents=True, exist_ok=True)
    text = json.dumps(content, indent=1) if isinstance(content, dict) else content
    path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return path


def case(name):
    return load_case(name, SETTINGS)


def write_case(name, network):
    return write(name, format_case(network, "network", []))


def definition(problem):
    return read_problem(problem_document(problem), SETTINGS)


def formulation(problem, objective=None, scenario=1):
    return definition(problem).formulate([objective] if objective else [], scenario)


def uniform(bounded, count, rng):
    return rng.uniform(bounded.lower, bounded.upper, (count, len(bounded.lower)))


def matpower6_points():
    return pd.read_csv(DATA / "matpower6_points.csv")


def assert_tables_as_written(results, *names):
    """The store gives the tables that its release wrote beside it."""
    for name in names:
        written = pd.read_csv(results.folder / f"{name}.csv")
        pd.testing.assert_frame_equal(getattr(results, name), written, check_dtype=False)


def plain_octave(script):
    """What a script prints in an Octave that has only MATPOWER and this folder on its path."""
    folders = function_folders(find_matpower(SETTINGS))
    if not (folders[0].parent / "data").exists():  # MATPOWER 6
        folders.append(shipped_folder("octave") / "compat")
    paths = [f"--path={folder}" for folder in folders]
    command = [*octave_command(SETTINGS), "--norc", "--no-history", *paths, "--eval", script]
    environment = os.environ | conda_home(command[0])
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=120, check=False, env=environment
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def wait_for(condition, seconds=300):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.02)
    return result


def gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@st.composite
def mutations(draw, data):
    """The bytes after a few deletions and insertions of what tends to break a parser."""
    pieces = [b"", *(bytes([c]) for c in b"\n\t ,;:'\"[]{}%#&*-.e019\\\xff\x00"), b"...", b"1e999"]
    data = bytearray(data)
    for _ in range(draw(st.integers(1, 3))):
        start = draw(st.integers(0, len(data)))
        data[start : start + draw(st.integers(0, 6))] = draw(st.sampled_from(pieces))
    return bytes(data)
