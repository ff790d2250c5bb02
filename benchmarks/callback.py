"""The time of one evaluation in a .m algorithm, against release 1.1.0, on ieee30 with numba.

Both run the same file, which calls fobj with one candidate at a time and times itself. They take
turns, which they are given through named pipes. So this needs a POSIX system, and a git checkout.
"""

import contextlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
RELEASE = "01b403d"
ROUNDS = 100
ALGORITHM = """function turns(N, T, lb, ub, D, fobj)
X = lb + rand(N, D) .* (ub - lb);
in = fopen([getenv('TURNS'), '.in'], 'r');
out = fopen([getenv('TURNS'), '.out'], 'w');
while fread(in, 1) == 1
    start = tic();
    for t = 1:10
        for k = 1:N
            f = fobj(X(k, :));
        end
    end
    fprintf(out, '%g\\n', toc(start) / (10 * N));
    fflush(out);
end
"""
RUN = """import os, sys, matbridge
if "files" in sys.argv[1]:
    del os.mkfifo
keys = {"problem": "ieee30", "algorithms": "turns.m", "population": 30, "evaluations": 10**6}
keys |= {"trials": 1, "engine": "numba", "verify": False}
matbridge.run(keys, sys.argv[1], workers=1, progress=False)
"""


def main(folder: Path) -> None:
    (folder / "turns.m").write_text(ALGORITHM)
    (folder / "old").mkdir()
    archive = subprocess.run(["git", "archive", RELEASE], cwd=ROOT, capture_output=True, check=True)
    subprocess.run(["tar", "x"], cwd=folder / "old", input=archive.stdout, check=True)
    trees = {"1.1.0": folder / "old", "now": ROOT, "now, through files": ROOT}
    pipes = []
    with contextlib.ExitStack() as stack:
        for name, tree in trees.items():
            for ending in ("in", "out"):
                os.mkfifo(folder / f"{name}.{ending}")
            environment = os.environ | {"PYTHONPATH": str(tree), "TURNS": str(folder / name)}
            command = [sys.executable, "-c", RUN, name]
            stack.enter_context(
                subprocess.Popen(command, cwd=folder, env=environment, stderr=subprocess.DEVNULL)
            )
            start = stack.enter_context((folder / f"{name}.in").open("wb", buffering=0))
            pipes.append((start, stack.enter_context((folder / f"{name}.out").open())))
        seconds = np.empty((ROUNDS, len(trees)))
        for row in seconds:
            for k, (start, result) in enumerate(pipes):
                start.write(b"\1")
                row[k] = float(result.readline())
    for name, column in zip(trees, seconds.T, strict=True):
        share = np.median(column / seconds[:, 0])
        print(f"{name:20} {np.median(column) * 1e6:6.0f} µs, {share:.2f} of the time of 1.1.0")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
