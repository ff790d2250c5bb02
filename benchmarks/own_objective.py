"""The time of a user's .m objective around runpf, against the same file in a plain Octave.

The plain Octave runs it on MATPOWER's default core and on its legacy core. matbridge gets the
candidates in batches, and one by one. They take turns, and the ratios are medians over the rounds.
`python benchmarks/own_objective.py memory` prints the memory during a million calls instead.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

import matbridge
from matbridge.bridge.settings import (
    MatpowerSettings,
    find_matpower,
    function_folders,
    octave_command,
)

OBJECTIVE = """function f = {name}(x)
mpc = loadcase('{case}');
{edits}
r = runpf(mpc, mpoption('verbose', 0, 'out.all', 0));
pg = r.gen(:, 2);
qg = r.gen(:, 3);
vm = r.bus(:, 8);
f = sum(r.gencost(:, 5) .* pg.^2 + r.gencost(:, 6) .* pg + r.gencost(:, 7));
f = f + 1e5 * sum(max(vm - r.bus(:, 12), 0).^2 + max(r.bus(:, 13) - vm, 0).^2);
f = f + 1e2 * sum(max(qg - r.gen(:, 4), 0).^2 + max(r.gen(:, 5) - qg, 0).^2);
if ~r.success
    f = 1e10;
end
"""
# Each study has its case, its edits and its number of variables, which all run from 0 to 1.
STUDIES = {
    "ieee30": (
        "case_ieee30",
        """mpc.gen(2:6, 2) = 50 * x(1:5);
mpc.gen(:, 6) = 0.95 + 0.15 * x(6:11);
mpc.branch([11, 12, 15, 36], 9) = 0.9 + 0.2 * x(12:15);
mpc.bus([10, 12, 15, 17, 20, 21, 23, 24, 29], 6) = 5 * x(16:24);""",
        24,
    ),
    "ieee118": (
        "case118",
        """mpc.gen(:, 2) = mpc.gen(:, 2) .* (0.9 + 0.2 * x(1:54)');
mpc.gen(:, 6) = 0.98 + 0.06 * x(55:108);""",
        108,
    ),
    "feeder33": (
        "case33bw",
        """sites = 2 + round(31 * x(1:3));
mpc.bus(sites, 3) = mpc.bus(sites, 3) - 1.5 * x(4:6)';""",
        6,
    ),
}
PLAIN_LOOP = """X = rand(40, {size}); {name}(X(1, :));
tic; for k = 1:4, {name}(X(k, :)); end; disp(toc / 4);
have_feature('mp_core', 0); {name}(X(1, :));
tic; for k = 1:40, {name}(X(k, :)); end; disp(toc / 40);"""
ROUNDS = 7


def load(name: str) -> matbridge.Problem:
    case, edits, size = STUDIES[name]
    Path(f"{name}.m").write_text(OBJECTIVE.format(name=name, case=case, edits=edits))
    problem = {"function": f"{name}.m", "bounds": {"lower": 0, "upper": 1, "count": size}}
    return matbridge.load_problem(problem, engine="numba")


def plain_seconds(name: str) -> list[float]:
    """Return the seconds of a call on the default core and on the legacy core."""
    settings = MatpowerSettings()
    paths = [f"--path={folder}" for folder in function_folders(find_matpower(settings))]
    loop = PLAIN_LOOP.format(name=name, size=STUDIES[name][2])
    command = [*(octave_command(settings) or ()), "--norc", "--no-history", *paths, "--eval", loop]
    printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return list(map(float, printed.split()))


def our_seconds(problem: matbridge.Problem, points: np.ndarray) -> list[float]:
    """Return the seconds of a call in batches, and one by one."""
    start = time.perf_counter()
    problem(points)
    middle = time.perf_counter()
    for point in points[:300]:
        problem(point)
    return [(middle - start) / len(points), (time.perf_counter() - middle) / 300]


def compare_speed() -> None:
    print("          ms for a call                         times as fast, in batches   one by one")
    print("study     default  legacy  batches  one by one  default  legacy      default  legacy")
    for name in STUDIES:
        with load(name) as problem:
            points = np.random.default_rng(1).random((1000, len(problem.names)))
            problem(points)
            rounds = [[*plain_seconds(name), *our_seconds(problem, points)] for _ in range(ROUNDS)]
        seconds = np.array(rounds)
        ms = np.median(seconds, axis=0) * 1e3
        ratios = np.median(seconds[:, [0, 1, 0, 1]] / seconds[:, [2, 2, 3, 3]], axis=0)
        print(
            f"{name:9} {ms[0]:7.1f} {ms[1]:7.1f} {ms[2]:8.2f} {ms[3]:11.2f} "
            f"{ratios[0]:8.0f} {ratios[1]:7.1f} {ratios[2]:12.0f} {ratios[3]:7.1f}"
        )


def watch_memory() -> None:
    print("    calls  Python (MB)  Octave (MB)")
    rng = np.random.default_rng(1)
    python = psutil.Process()
    with load("ieee30") as problem:
        for batch in range(1, 1001):
            problem(rng.random((1000, len(problem.names))))
            if batch == 1 or batch % 100 == 0:
                octaves = [each for each in python.children(True) if "octave" in each.name()]
                sizes = [sum(p.memory_info().rss for p in g) / 1e6 for g in ([python], octaves)]
                print(f"{1000 * batch:9,} {sizes[0]:12.1f} {sizes[1]:12.1f}", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        watch_memory() if sys.argv[1:] == ["memory"] else compare_speed()
