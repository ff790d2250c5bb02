"""Two workers against one, and memory at ten times the trials, through the command line."""

import contextlib
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

EXPERIMENT = {"problem": "castanon2024", "engine": "numba", "trials": 100}


def measured(keys: dict[str, object], workers: int) -> tuple[float, float, float]:
    """Return the seconds, and the peak MB of the main process and of a worker with its Octave."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.yaml").write_text(json.dumps(EXPERIMENT | keys))
        command = [sys.executable, "-m", "matbridge", "run", "study.yaml", f"--workers={workers}"]
        start = time.perf_counter()
        main_peak = 0
        worker_peak = 0
        run = psutil.Popen(
            command, cwd=folder, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
        )
        while run.poll() is None:
            with contextlib.suppress(psutil.Error):
                main_peak = max(main_peak, run.memory_info().rss)
                for worker in run.children():
                    family = [worker, *worker.children(recursive=True)]
                    worker_peak = max(worker_peak, sum(p.memory_info().rss for p in family))
            time.sleep(0.25)
        if run.returncode:
            raise SystemExit(f"The run failed with status {run.returncode}.")
        return time.perf_counter() - start, main_peak / 1e6, worker_peak / 1e6


def main() -> None:
    study = {"algorithms": ["deab", "bbo", "pso", "nsga2"], "scenarios": "1-4"}
    measured(study | {"generations": 1, "scenarios": 1}, 1)  # This compiles the code.
    one, two = (measured(study, workers)[0] for workers in (1, 2))
    print(f"One worker {one:.1f} s, two {two:.1f} s: {one / two:.2f} times the speed")
    for trials in (200, 2000):
        keys = {"algorithms": "pso", "scenarios": 20, "generations": 100, "trials": trials}
        _, main_process, worker = measured(keys, 2)
        print(f"{trials} trials: main process {main_process:.0f} MB, a worker {worker:.0f} MB")


if __name__ == "__main__":
    main()
