"""The experiment that `matbridge init case300` writes, against release 1.0.0. Run this in a clone.

The current version runs the whole experiment. The release would take half an hour or more, so only
its `pso` runs, on two small budgets. That time is extrapolated to the whole budget. The release's
`memetic` is not counted.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from pathlib import Path

import pandas as pd
import yaml
from pglib import runopf

ROOT = Path(__file__).resolve().parent.parent
RELEASE = "f23fbf4"
SMALL_BUDGETS = (500, 2500)


def command(source: Path, folder: Path, *arguments: str) -> float:
    start = time.perf_counter()
    environment = os.environ | {"PYTHONPATH": str(source)}
    line = [sys.executable, "-m", "matbridge", *arguments]
    subprocess.run(line, cwd=folder, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def timed_run(source: Path, **changes: object) -> tuple[float, pd.DataFrame, int]:
    """Return the seconds, the trials, and the budget that `init` wrote."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        file = Path(name, "case300.yaml")
        command(source, folder, "init", "case300")
        keys = yaml.safe_load(file.read_text())
        file.write_text(yaml.safe_dump(keys | changes))
        seconds = command(source, folder, "run", file.name, "--out=out")
        return seconds, pd.read_csv(folder / "out" / "trials.csv"), keys["evaluations"]


def seconds_of_release() -> float:
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, check=True, capture_output=True)
    with tempfile.TemporaryDirectory() as name:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
            tar.extractall(name, filter="data")
        budgets = (100, *SMALL_BUDGETS)  # The first run only compiles the code.
        runs = [timed_run(Path(name), algorithms=["pso"], evaluations=n) for n in budgets]
    _, (short, _, whole), (long, _, _) = runs
    few, more = SMALL_BUDGETS
    return short + (long - short) * (whole - few) / (more - few)


def main() -> None:
    timed_run(ROOT, evaluations=1000)  # This compiles the code, if necessary.
    seconds, trials, _ = timed_run(ROOT)
    before = seconds_of_release()
    print(f"Today {seconds:.0f} s, and 1.0.0 {before:.0f} s: {before / seconds:.1f} times as long")
    memetic = trials[trials["algorithm"] == "memetic"]
    runopf_cost = runopf("case300")[0]
    worst = memetic["cost"].max()
    print(f"memetic succeeds in {memetic['success'].sum()} of {len(memetic)} trials")
    gap = worst / runopf_cost - 1
    print(f"Its worst cost is {worst:.2f}, {gap:+.3%} from runopf's {runopf_cost:.2f}")


if __name__ == "__main__":
    main()
