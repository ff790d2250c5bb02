"""What outages, hours, devices, sites and switches add to a power flow on the numba engine."""

import logging
from functools import partial

from timing import formulation_of, least_seconds, uniform_points

from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.select import open_engine
from matbridge.problem.reading.reader import ProblemSource

FLOWS = 256
# The first of each family is the plain problem on its case.
FAMILIES: list[list[ProblemSource]] = [
    ["ieee30", "ieee30-secure", "ieee30-day", "ieee30-facts"],
    [{"case": "case33bw"}, "siting33", "reconfiguration33"],
]


def main() -> None:
    logging.getLogger("matbridge").setLevel(logging.ERROR)
    engine = open_engine("numba", MatpowerSettings())
    for family in FAMILIES:
        solvers = {}
        for problem in family:
            posed = formulation_of(problem)
            values = posed.controls.inputs(posed.controls.snapped(uniform_points(posed, FLOWS)))
            solve = engine.prepare(posed.case, posed.controls.slots, smooth=False)
            solvers[str(problem)] = partial(solve, values[:: len(values) // FLOWS].copy())
        best = least_seconds(solvers, 3)
        for name, seconds in best.items():
            flows, ratio = solvers[name](), seconds / best[str(family[0])]
            print(
                f"{name:22} {seconds / FLOWS * 1e6:5.2f} µs {ratio:5.2f}×, "
                f"{flows.iterations.mean():.1f} steps, {(~flows.converged).mean():.0%} diverge"
            )


if __name__ == "__main__":
    main()
