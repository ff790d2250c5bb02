"""What outages, switches, sites and series devices add to a power flow on the numba engine."""

import logging
from functools import partial

import numpy as np
from lightsim import Batch
from processor_time import least_seconds

from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.load import load_case
from matbridge.powerflow.engine import Slot
from matbridge.powerflow.select import open_engine

BATCH = 100


def variations(case: Case) -> dict[str, dict[str, Floats]]:
    """For each kind of problem, its inputs at every bus or branch. A candidate changes one."""
    rng = np.random.default_rng(1)
    bus, branch = (
        np.eye(len(t))[rng.integers(len(t), size=BATCH)] for t in (case.bus, case.branch)
    )
    load = case.bus[:, c.PD].mean()
    return {
        "plain": {},
        "status": {"status": 1 - branch},
        "pd, qd": {name: case.bus[:, k] - load * bus for name, k in (("pd", c.PD), ("qd", c.QD))},
        "x, shift": {"x": case.branch[:, c.BR_X] * (1 - 0.3 * branch), "shift": 3 * branch},
    }


def main() -> None:
    logging.getLogger("matbridge").setLevel(logging.ERROR)
    engine = open_engine("numba", MatpowerSettings())
    for name in ("case_ieee30", "case33bw", "case118"):
        batch, solvers = Batch.around(load_case(name, MatpowerSettings()), BATCH), {}
        for kind, varied in variations(batch.case).items():
            inputs = {"pg": batch.pg, "vg": batch.vg, **varied}
            slots = [Slot(key, row) for key in inputs for row in range(inputs[key].shape[1])]
            solve = engine.prepare(batch.case, slots, smooth=False)
            solvers[kind] = partial(solve, np.hstack(list(inputs.values())))
        best = least_seconds(solvers, 3)
        plain = best.pop("plain")
        ratios = "; ".join(f"{kind} {seconds / plain:.2f}×" for kind, seconds in best.items())
        print(f"{name:12} plain {plain / BATCH * 1e6:.2f} µs; {ratios}")


if __name__ == "__main__":
    main()
