"""The matpower and scipy engines against the usual ways of calling runpf, at a batch of 100."""

from contextlib import closing
from pathlib import Path

import numpy as np
from oct2py import octave
from pypower.api import ppoption, runpf
from timing import best_times, formulation_of, uniform_points

from matbridge.bridge.settings import MatpowerSettings, function_folders, packaged_matpower
from matbridge.powerflow.select import open_engine

BATCH = 100
# A call per candidate is so slow that a tenth of the batch is timed.
SINGLE_CALLS = 10


def main() -> None:
    formulation = formulation_of("castanon2024", 20)
    points = uniform_points(formulation, BATCH)
    values = formulation.controls.inputs(points)
    cases = [formulation.controls.edited_case(point).as_mpc() for point in points]
    for folder in (*function_folders(packaged_matpower()), Path(__file__).parent):
        octave.addpath(str(folder))
    octave.eval("mpopt = mpoption('verbose', 0, 'out.all', 0);")
    quiet = ppoption(VERBOSE=0, OUT_ALL=0)
    inside_octave = []

    def call_each() -> list[float]:
        answers = []
        for case in cases[:SINGLE_CALLS]:
            octave.push("mpc", case)
            octave.eval("solved = runpf(mpc, mpopt); gen = solved.gen;")
            answers.append(octave.pull("gen")[0, 1])
        return answers

    def loop() -> list[float]:
        reply = octave.matbridge_bench_loop(tuple(cases))
        inside_octave.append(reply["seconds"].sum())
        return list(reply["slack"].ravel())

    with closing(open_engine("matpower", MatpowerSettings())) as matpower:
        matpower_solver = matpower.prepare(formulation.case, formulation.controls.entries)
        scipy_solver = open_engine("scipy", MatpowerSettings()).prepare(
            formulation.case, formulation.controls.entries
        )
        routes = {
            "oct2py call per candidate": call_each,
            "runpf loop in Octave": loop,
            "matpower engine": lambda: matpower_solver(values)["pg"][0],
            "PYPOWER loop": lambda: [runpf(case, quiet)[0]["gen"][0, 1] for case in cases],
            "scipy engine": lambda: scipy_solver(values)["pg"][0],
        }
        slack = {name: np.array(route()) for name, route in routes.items()}
        slow = {name: routes[name] for name in routes if "per candidate" in name}
        seconds = best_times({name: routes[name] for name in routes if name not in slow}, 8, 2)
        seconds |= best_times(slow, 3)
    seconds["runpf loop in Octave"] = min(inside_octave)  # This excludes the data transfer.
    seconds_per_flow = {name: seconds[name] / len(slack[name]) for name in routes}
    for name, answers in slack.items():
        np.testing.assert_allclose(answers, slack["scipy engine"][: len(answers)], atol=1e-4)
        print(f"{name:26} {seconds_per_flow[name] * 1e3:8.3f} ms per power flow")
    for ours, theirs in (
        ("matpower engine", "runpf loop in Octave"),
        ("matpower engine", "oct2py call per candidate"),
        ("scipy engine", "PYPOWER loop"),
    ):
        ratio = seconds_per_flow[theirs] / seconds_per_flow[ours]
        print(f"{ours}: {ratio:.1f} times the speed of the {theirs}")


if __name__ == "__main__":
    main()
