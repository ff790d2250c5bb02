"""The time of `matbridge report` on 20,000 trials, against the time of their run.

The trials are as short as anyone would run them, and MATPOWER does not verify them. So the run is
as fast as it can be. Many of the trials fail, and the report must explain each failure.
"""

import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

SHARED = {
    "algorithms": ["pso", "dea", "deab", "bbo"],
    "population": 20,
    "generations": 50,
    "engine": "numba",
    "verify": False,
}
EXPERIMENTS = {
    "one scenario": {"problem": "ieee30", "trials": 5000},
    "25 scenarios, 2 objectives": {
        "problem": "castanon2024",
        "objectives": ["f1", "f2"],
        "trials": 100,
    },
}


def seconds(*arguments: object) -> float:
    start = time.perf_counter()
    command = [sys.executable, "-m", "matbridge", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - start


if __name__ == "__main__":
    for name, keys in EXPERIMENTS.items():
        with tempfile.TemporaryDirectory() as folder:
            file = Path(folder, "experiment.yaml")
            out = Path(folder, "out")
            file.write_text(json.dumps(SHARED | keys))
            seconds("run", file, "--dry-run")  # This compiles the engine.
            run = seconds("run", file, "--out", out)
            report = seconds("report", out)
        print(f"{name:28} run {run:5.1f} s, report {report:5.1f} s, {report / run:.2f} of the run")
