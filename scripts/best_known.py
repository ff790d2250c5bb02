"""Find the shipped problems' best-known costs again, and have MATPOWER verify the solutions.

    python scripts/best_known.py [PROBLEM ...] [--trials N] [--scenarios 1-5]

The algorithm is `memetic`, which does not read the known costs. The exit status is 1 if a result is
above its best-known cost by more than a millionth of that cost, plus the rounding of the file.
"""

import argparse
import sys
import tempfile

import pandas as pd

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.text import shipped_yaml
from matbridge.problem.reader import problem_document, read_problem

RELATIVE_TOLERANCE = 1e-6


def search_again(name: str, trials: int, scenarios: str) -> pd.DataFrame:
    """Return the best-known costs of a problem, beside the lowest verified costs of a new run."""
    problem = read_problem(problem_document(name), MatpowerSettings())
    objectives = {row.objective for row in problem.references if row.statistic == "best_known"}
    keys = {
        "problem": name,
        "objectives": sorted(objectives),
        "algorithms": "memetic",
        "trials": trials,
    }
    keys |= {"generations": 1000, "engine": "numba", "constraints": "feasibility"}
    if problem.spec.scenarios:
        keys["scenarios"] = scenarios
    with tempfile.TemporaryDirectory() as folder:
        results = matbridge.run(keys, folder, progress=False)
        confirmed = results.verification.query("success and agrees")
        lowest = confirmed.groupby(["objective", "scenario"])["matpower_cost"].min().rename("found")
        table = results.summary[["objective", "scenario", "best_known"]]
    return table.join(lowest, on=["objective", "scenario"]).assign(problem=name)


def main() -> None:
    shipped = [
        name for name in shipped_yaml("cases") if "best_known" in problem_document(name).data
    ]
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("problems", nargs="*", default=shipped)
    parser.add_argument("--trials", type=int, default=2)
    parser.add_argument("--scenarios", default="all")
    arguments = parser.parse_args()
    table = pd.concat(
        search_again(name, arguments.trials, arguments.scenarios) for name in arguments.problems
    )
    # This is one unit in the last decimal of each best-known cost.
    rounding = table["best_known"].map(lambda cost: 10.0 ** -len(repr(cost).partition(".")[2]))
    table["reached"] = table["found"] <= table["best_known"] * (1 + RELATIVE_TOLERANCE) + rounding
    table.set_index("problem").to_csv(sys.stdout, float_format="%.9g")
    sys.exit(0 if table["reached"].all() else 1)


if __name__ == "__main__":
    main()
