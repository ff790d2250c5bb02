"""Why a switch problem costs more per power flow: the engine's time, cause by cause."""

import logging
from functools import partial

import numpy as np
from studies import BATCH, PLAIN_FEEDER, batches
from timing import least_seconds

from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid import columns as c
from matbridge.powerflow.select import open_engine


def main() -> None:
    logging.getLogger("matbridge").setLevel(logging.ERROR)
    plain, plain_points = batches(PLAIN_FEEDER)
    switched, trees = batches("reconfiguration33")
    loads = plain.controls.inputs(plain_points["uniform"])
    meshed = plain.formulation.case.copy()
    meshed.branch[:, c.BR_STATUS] = 1
    with_loops = open_engine("numba", MatpowerSettings()).prepare(
        meshed, plain.controls.entries, smooth=False, typical=loads.mean(axis=0)
    )
    calls = {"the plain feeder": partial(plain.solve_inputs, loads)}
    calls["with its five loops"] = partial(with_loops, loads)
    for name, kind in {
        "a good tree for each candidate": "searched",
        "random trees that converge": "solvable",
        "all random trees": "uniform",
    }.items():
        inputs = switched.controls.inputs(switched.repaired(trees[kind]))
        calls[name] = partial(switched.solve_inputs, inputs)
    best = least_seconds(calls, 10)
    for name, seconds in best.items():
        ratio = seconds / best["the plain feeder"]
        diverging = np.mean(~calls[name]().converged)
        print(f"{name:31} {seconds / BATCH * 1e6:5.2f} µs, {ratio:4.2f}×, {diverging:3.0%} diverge")


if __name__ == "__main__":
    main()
