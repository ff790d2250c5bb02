"""`matbridge run` from start to end, per evaluation, against a loop of lightsim2grid's `ac_pf`.

The run is 100 trials each of PSO and DEA on f1 and f2, on one worker, with start-up, storing and
MATPOWER's verification. Every second it is paused while the loop runs, so that other load affects
both alike. The loop solves the unchanged case_ieee30 from a flat start, and also from the solution
stored in the case, which halves its iterations.
"""

import contextlib
import json
import sys
import tempfile
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from lightsim2grid.network import init_from_matpower

from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid import columns as c
from matbridge.grid.load import load_case

EXPERIMENT = {
    "problem": "castanon2024-as-run",
    "objectives": ["f1", "f2"],
    "scenarios": 20,
    "algorithms": ["pso", "dea"],
    "population": 100,
    "generations": 500,
    "trials": 100,
    "engine": "numba",
}
TOLERANCE_PU = 1e-8
LIGHTSIM_CALLS = 1000
STARTS = {"a flat start": True, "the stored solution": False}


def timer_of_lightsim(flat: bool) -> Callable[[], float]:
    """Return a function that runs the loop, and returns its seconds per power flow."""
    case = load_case("case_ieee30", MatpowerSettings())
    grid = init_from_matpower(case.as_mpc())
    bus = case.bus
    voltages = np.ones(grid.total_bus(), dtype=complex)
    if not flat:
        voltages[: len(bus)] = bus[:, c.VM] * np.exp(1j * np.radians(bus[:, c.VA]))
    tolerance_mva = TOLERANCE_PU * case.base_mva
    solve = partial(grid.ac_pf, voltages, 30, tolerance_mva)
    if not len(solve()):
        raise SystemExit("lightsim2grid did not converge.")
    return lambda: timeit.timeit(solve, number=LIGHTSIM_CALLS) / LIGHTSIM_CALLS


@contextlib.contextmanager
def paused(run: psutil.Process) -> Iterator[None]:
    """Suspend the run, together with its Octave."""
    family = []
    with contextlib.suppress(psutil.Error):
        for process in [run, *run.children(recursive=True)]:
            process.suspend()
            family.append(process)
    try:
        yield
    finally:
        for process in family:
            with contextlib.suppress(psutil.Error):
                process.resume()


def timed_run(keys: dict[str, object], between: Callable[[], None]) -> tuple[float, int]:
    """Return the seconds outside the pauses, and the number of evaluations."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "printed").open("w+") as printed:
        Path(folder, "study.yaml").write_text(json.dumps(keys))
        command = [sys.executable, "-m", "matbridge", "run", "study.yaml", "--workers=1"]
        start = time.perf_counter()
        run = psutil.Popen([*command, "--out=out"], cwd=folder, stdout=printed, stderr=printed)
        while run.returncode is None:
            try:
                run.wait(1)
            except psutil.TimeoutExpired:
                with paused(run):
                    start += timeit.timeit(between, number=1)
        seconds = time.perf_counter() - start
        printed.seek(0)
        if "MATPOWER re-solved" not in (text := printed.read()) or run.returncode:
            raise SystemExit(f"The run failed, or was not verified:\n{text}")
        return seconds, pd.read_csv(Path(folder, "out", "trials.csv"))["evaluations"].sum()


def main() -> None:
    timers = [timer_of_lightsim(flat) for flat in STARTS.values()]
    samples = []
    timed_run(EXPERIMENT | {"generations": 1, "trials": 2}, lambda: None)  # This compiles the code.
    seconds, evaluations = timed_run(EXPERIMENT, lambda: samples.append([t() for t in timers]))
    fixed, _ = timed_run(EXPERIMENT | {"generations": 1}, lambda: None)
    ours = seconds / evaluations
    print(f"The run: {seconds:.1f} s for {evaluations:,} evaluations, {ours * 1e6:.2f} µs each")
    print(f"The same with one generation, so start-up and verification: {fixed:.1f} s")
    for start, theirs in zip(STARTS, np.mean(samples, axis=0), strict=True):
        print(f"ac_pf from {start}: {theirs * 1e6:.1f} µs, {theirs / ours:.1f} times as long")


if __name__ == "__main__":
    main()
