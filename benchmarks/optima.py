"""How often memetic reaches the best known cost. Name problems to run only those."""

import argparse
import tempfile
import time
from typing import Any, NamedTuple

import yaml

import matbridge
from matbridge.files.text import shipped_yaml


class Study(NamedTuple):
    problem: Any
    objective: str
    trials: int
    best_known: float | None = None
    """The default is the problem's best known cost, or else the cost of the best trial."""
    generations: int = 500


def feeder(case: str, **control: Any) -> dict[str, Any]:
    """Return a problem with wider slack limits, because these cases' limits are below the load."""
    slack = {"p": [0, 100], "q": [-100, 100]}
    return {"case": case, "controls": [control], "generators": {1: slack}}


def four_capacitors(case: str) -> dict[str, Any]:
    """Return the problem capacitors33 with one more bank, on another feeder."""
    keys = yaml.safe_load(shipped_yaml("cases")["capacitors33"].read_text("utf-8"))
    problem = feeder(case, **keys["controls"][0] | {"count": 4})
    return problem | {"objectives": keys["objectives"], "load_voltage": [0.8, 1.1]}


def discrete_taps(step: float) -> dict[str, Any]:
    taps = {"kind": "tap", "bounds": [0.9, 1.1], "step": step}
    return {"case": "case57", "controls": [{"kind": "pg"}, {"kind": "vg"}, taps]}


STUDIES = {
    "siting33": Study("siting33", "loss", 100),
    "siting69": Study("siting69", "loss", 100),
    "siting33-pv": Study("siting33-pv", "expected", 100),
    "capacitors33": Study("capacitors33", "cost", 100),
    "reconfiguration33": Study("reconfiguration33", "loss", 100),
    "ieee30-secure": Study("ieee30-secure", "fuel", 100),
    "ieee30-multi-fuel": Study("ieee30-multi-fuel", "fuel", 100),
    "biswas2017-cost": Study("biswas2017", "cost", 100),
    "biswas2017-taxed": Study("biswas2017", "taxed", 100),
    "ieee30-facts": Study("ieee30-facts", "fuel", 100),
    "ieee30-day": Study("ieee30-day", "fuel", 10, generations=10),
    "case118zh-open": Study(feeder("case118zh", kind="open"), "loss", 5, 0.8697299),
    "case136ma-open": Study(feeder("case136ma", kind="open"), "loss", 20, 0.2801932),
    "case118zh-dg": Study(feeder("case118zh", kind="dg", count=7, p=[0, 5]), "loss", 5),
    "case136ma-dg": Study(feeder("case136ma", kind="dg", count=3, p=[0, 5]), "loss", 5),
    "case85-cap": Study(four_capacitors("case85"), "cost", 30),
    "case141-cap": Study(four_capacitors("case141"), "cost", 30),
    "case57-steps": Study(discrete_taps(0.0125), "fuel", 5),
}


def measure(study: Study, algorithm: str, trials: int | None) -> str:
    keys = {"problem": study.problem, "objectives": study.objective, "algorithms": algorithm}
    keys |= {"population": 100, "generations": study.generations, "trials": trials or study.trials}
    keys |= {"constraints": "feasibility", "engine": "numba", "verify": False}
    start = time.process_time()
    with tempfile.TemporaryDirectory() as folder:
        results = matbridge.run(keys, folder, workers=1, progress=False)
        rows = results.trials
        summary = results.summary.iloc[0]
    seconds = (time.process_time() - start) / len(rows)
    costs = rows["cost"].where(rows["success"], float("inf"))
    known = study.best_known or summary.dropna().get("best_known", costs.min())
    hits = (costs <= known + 1e-4 * abs(known)).sum()
    return (
        f"{hits} of {len(rows)} within 0.01 % of {known:.8g}; "
        f"best {costs.min():.8g}, worst {costs.max():.8g}; "
        f"{rows['evaluations'].mean():,.0f} power flows and {seconds:.1f} s each"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=STUDIES, metavar=" ".join(STUDIES))
    parser.add_argument("--algorithm", default="memetic")
    parser.add_argument("--trials", type=int)
    given = parser.parse_args()
    for name in given.names:
        print(f"{name:18}", measure(STUDIES[name], given.algorithm, given.trials), flush=True)


if __name__ == "__main__":
    main()
