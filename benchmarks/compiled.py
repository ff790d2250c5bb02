"""The numba engine against lightsim2grid's fastest route, at a batch of 100."""

import warnings
from functools import partial

from lightsim import Batch
from timing import formulation_of, least_seconds, uniform_points

from matbridge.bridge.settings import MatpowerSettings
from matbridge.grid.load import load_case
from matbridge.powerflow.select import open_engine

BATCH = 100
SECONDS = {"case_ieee30": 2, "case118": 3, "case300": 6, "case1354pegase": 15}


def main() -> None:
    warnings.filterwarnings("ignore", module="lightsim2grid")
    microseconds = 1e6 / BATCH
    print("case            numba µs  smooth µs  lightsim2grid µs  ratio  its fastest route")
    for name, seconds in SECONDS.items():
        batch = Batch.around(load_case(name, MatpowerSettings()), BATCH)
        routes = batch.on_lightsim()
        first_round = least_seconds(routes, seconds / 2)
        fastest_routes = {
            route: routes[route] for route in sorted(first_round, key=first_round.__getitem__)[:3]
        }
        ours = {"numba": batch.on_numba(), "smooth": batch.on_numba(smooth=True)}
        best = least_seconds(ours | fastest_routes, seconds)
        route = min(fastest_routes, key=best.__getitem__)
        plain, smooth, theirs = (best[key] * microseconds for key in (*ours, route))
        print(
            f"{name:15} {plain:8.2f} {smooth:10.2f} {theirs:17.1f} {theirs / plain:6.1f}  {route}"
        )

    paper = formulation_of("castanon2024", 20)
    engine = open_engine("numba", MatpowerSettings())
    values = paper.controls.inputs(uniform_points(paper, BATCH))
    solvers = {
        name: partial(engine.prepare(paper.case, paper.controls.entries, smooth=smooth), values)
        for name, smooth in (("numba", False), ("smooth", True))
    }
    plain, smooth = (best * microseconds for best in least_seconds(solvers, 2).values())
    print(f"{'castanon2024':15} {plain:8.2f} {smooth:10.2f}")


if __name__ == "__main__":
    main()
