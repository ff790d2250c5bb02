"""Time and memory at a generous size of each input, and at ten times that size."""

import contextlib
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.yaml_reader import read_yaml
from matbridge.grid.load import load_case
from matbridge.scenarios.reduction import reduce_file
from matbridge.scenarios.scenario_file import read_scenarios

Job = Callable[[], object]
RUN = {"problem": "ieee30", "algorithms": "pso", "engine": "numba", "verify": False}


def written(name: str, text: str) -> Path:
    Path(name).write_text(text)
    return Path(name)


def yaml_file(count: int) -> Job:
    lines = "".join(f"{k}: {{p: [0, {k}]}}\n" for k in range(count))
    return partial(read_yaml, written("a.yaml", lines))


def csv_file(count: int) -> Job:
    text = "load_percent;wind_mw;probability\n" + f"70,5;3,25;{1 / count:.9f}\n" * count
    return partial(read_scenarios, written("a.csv", text.replace(".", ",")), ["wind_mw"])


def case_file(count: int) -> Job:
    buses = (f"{k} {1 if k > 1 else 3} 1 0 0 0 1 1 0 135 1 1.1 0.9" for k in range(1, count + 1))
    lines = (f"{k} {k + 1} 0.01 0.1 0 0 0 0 0 0 1 -360 360" for k in range(1, count))
    tables = {"bus": buses, "gen": ["1 0 0 99 -99 1 100 1 99 0"], "branch": lines}
    text = "function mpc = a\nmpc.version = '2';\nmpc.baseMVA = 100;\n"
    for name, rows in tables.items():
        text += f"mpc.{name} = [\n" + ";\n".join(rows) + "\n];\n"
    return partial(load_case, written("a.m", text), MatpowerSettings())


def run(key: str, count: int) -> Job:
    keys = RUN | {"population": 100, "trials": 10, "generations": 20, key: count}
    return lambda: matbridge.run(keys, tempfile.mkdtemp(dir="."), workers=1, progress=False)


def study(keys_for: Callable[[int], dict[str, object]], count: int) -> Job:
    keys = RUN | {"problem": keys_for(count), "population": 20, "trials": 2, "generations": 20}
    return lambda: matbridge.run(keys, tempfile.mkdtemp(dir="."), workers=1, progress=False)


def devices(count: int) -> dict[str, object]:
    return {"case": "case118", "controls": {"kind": "dg", "count": count, "p": [0, 5]}}


def outages(count: int) -> dict[str, object]:
    return {"case": "case118", "outages": list(range(10, 10 + count))}


def hours(count: int) -> dict[str, object]:
    return {"extends": "ieee30-day", "profile": {"hours": count, "load_percent": [80] * count}}


def samples(count: int) -> Job:
    rows = np.random.default_rng(1).uniform(50, 100, (count, 3))
    text = "load_percent,wind_mw,solar_mw\n" + "".join(f"{a},{b},{c}\n" for a, b, c in rows)
    return partial(reduce_file, written("samples.csv", text), 25, None)


def cost(job: Job) -> tuple[float, float]:
    """Return the job's processor time in seconds, and its peak memory in MB."""
    start = time.process_time()
    job()
    seconds = time.process_time() - start
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main() -> None:
    inputs = {
        "YAML entries": (yaml_file, 1000),
        "CSV rows": (csv_file, 10_000),
        "buses": (case_file, 10_000),
        "population": (partial(run, "population"), 100),
        "trials": (partial(run, "trials"), 100),
        "devices": (partial(study, devices), 10),
        "outages": (partial(study, outages), 10),
        "hours": (partial(study, hours), 16),
        "samples": (samples, 2000),
    }
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, (make, size) in inputs.items():
            make(size)()  # This imports and compiles the code.
            seconds, memory = cost(make(size))
            slower, larger = cost(make(10 * size))
            print(
                f"{size:6} {name:13} {seconds:5.2f} s {memory:6.1f} MB; at ten times the size, "
                f"time × {slower / seconds:.1f} and memory × {larger / memory:.1f}"
            )


if __name__ == "__main__":
    main()
