"""Find the shipped problems' best-known costs again, and have MATPOWER judge the solutions.

    python scripts/best_known.py [PROBLEM ...] [--trials N] [--scenarios 1-5]

The search is `memetic`, which reads no known cost. The status is 1 if it misses one by more than
a millionth of it, beyond the rounding of the file.
"""

import argparse
import sys
import tempfile

import pandas as pd

import matbridge
from matbridge.bridge.settings import MatpowerSettings
from matbridge.files.shipped import shipped_yaml
from matbridge.problem.reader import problem_document, read_problem

RELATIVE_MISS = 1e-6


def found_again(name: str, trials: int, scenarios: str) -> pd.DataFrame:
    definition = read_problem(problem_document(name), MatpowerSettings())
    known = {row.objective for row in definition.references if row.statistic == "best_known"}
    keys = {"problem": name, "objectives": sorted(known), "algorithms": "memetic", "trials": trials}
    keys |= {"generations": 1000, "engine": "numba", "constraints": "feasibility"}
    keys |= {"scenarios": scenarios} if definition.spec.scenarios else {}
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
    given = parser.parse_args()
    table = pd.concat(found_again(name, given.trials, given.scenarios) for name in given.problems)
    rounding = table["best_known"].map(lambda cost: 10.0 ** -len(repr(cost).partition(".")[2]))
    table["reached"] = table["found"] <= table["best_known"] * (1 + RELATIVE_MISS) + rounding
    table.set_index("problem").to_csv(sys.stdout, float_format="%.9g")
    sys.exit(0 if table["reached"].all() else 1)


if __name__ == "__main__":
    main()
