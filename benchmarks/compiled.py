"""The numba engine against lightsim2grid's fastest route, at a batch of 100."""

import warnings

from lightsim import Batch
from timing import best_times

from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid.load import load_case

BATCH = 100
ROUNDS = {"case_ieee30": 60, "case118": 15, "case300": 5, "case1354pegase": 2}


def main() -> None:
    warnings.filterwarnings("ignore", module="lightsim2grid")
    print("case            numba µs  lightsim2grid µs   ratio  its fastest route")
    for name, rounds in ROUNDS.items():
        batch = Batch.around(load_case(name, MatpowerSettings()), BATCH)
        seconds = best_times({"numba": batch.on_numba(), **batch.on_lightsim()}, rounds, 5)
        ours = seconds.pop("numba")
        route = min(seconds, key=seconds.__getitem__)
        each = [value / BATCH * 1e6 for value in (ours, seconds[route])]
        print(f"{name:15} {each[0]:8.2f} {each[1]:17.1f} {each[1] / each[0]:7.1f}  {route}")


if __name__ == "__main__":
    main()
