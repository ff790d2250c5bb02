"""`matbridge run` from start to end, per evaluation, against a loop of lightsim2grid's `ac_pf`.

The run is 100 trials each of PSO and DEA on f1 and f2, on one worker, with start-up, storing and
MATPOWER's verification. The loop runs before and after it, on case_ieee30 as it stands: from a
flat start, and from the solution stored in the case, which halves its iterations.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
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
RIVAL_CALLS = 40_000
STARTS = {"a flat start": True, "the stored solution": False}


def per_flow_of_lightsim(flat: bool) -> float:
    case = load_case("case_ieee30", MatpowerSettings())
    grid, bus = init_from_matpower(case.as_mpc()), case.bus
    voltages = np.ones(grid.total_bus(), dtype=complex)
    if not flat:
        voltages[: len(bus)] = bus[:, c.VM] * np.exp(1j * np.radians(bus[:, c.VA]))
    start = time.perf_counter()
    for _ in range(RIVAL_CALLS):
        solved = grid.ac_pf(voltages, 30, TOLERANCE_PU * case.base_mva)  # its tolerance is in MVA
    if not len(solved):
        raise SystemExit("lightsim2grid did not converge.")
    return (time.perf_counter() - start) / RIVAL_CALLS


def timed_run(keys: dict[str, object]) -> tuple[float, int]:
    """The seconds, and the evaluations."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(json.dumps(keys))
        command = [sys.executable, "-m", "matbridge", "run", "study.yaml", "--workers=1"]
        start = time.perf_counter()
        run = subprocess.run([*command, "--out=out"], cwd=folder, capture_output=True, text=True)
        seconds = time.perf_counter() - start
        if run.returncode or "MATPOWER re-solved" not in run.stdout:
            raise SystemExit(f"The run failed, or was not verified:\n{run.stdout}{run.stderr}")
        trials = pd.read_csv(Path(folder, "out", "trials.csv"))
    return seconds, trials["evaluations"].sum()


def main() -> None:
    timed_run(EXPERIMENT | {"generations": 1, "trials": 2})  # compiles, if that is still to do
    before = [per_flow_of_lightsim(flat) for flat in STARTS.values()]
    seconds, evaluations = timed_run(EXPERIMENT)
    after, ours = [per_flow_of_lightsim(flat) for flat in STARTS.values()], seconds / evaluations
    fixed, _ = timed_run(EXPERIMENT | {"generations": 1})
    print(f"The run: {seconds:.1f} s for {evaluations:,} evaluations, {ours * 1e6:.2f} µs each")
    print(f"The same with one generation, so start-up and verification: {fixed:.1f} s")
    for start, theirs in zip(STARTS, np.mean([before, after], axis=0), strict=True):
        print(f"ac_pf from {start}: {theirs * 1e6:.1f} µs, {theirs / ours:.1f} times as long")


if __name__ == "__main__":
    main()
