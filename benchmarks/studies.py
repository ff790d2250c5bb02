"""Outages, hours, siting and switches against a plain problem on the same case, per power flow.

Each problem evaluates three batches of 100 candidates on the numba engine. "uniform" is random, as
at the start of a search. "solvable" is the same without the candidates whose power flow diverges.
"searched" holds the candidates that `deab` tries in its hundredth generation.
"""

from collections.abc import Callable

import numpy as np
from timing import least_seconds, uniform_points

from matbridge.algorithms.numba_backend import NumbaBackend
from matbridge.algorithms.paper.de import Deab
from matbridge.algorithms.search import Budget, Search
from matbridge.arrays import Floats
from matbridge.bridge.settings import MatpowerSettings
from matbridge.optimization import Fitness
from matbridge.powerflow.compiled.caching import compiled
from matbridge.powerflow.select import open_engine
from matbridge.problem.evaluator import OpfEvaluator
from matbridge.problem.reader import ProblemSource, problem_document, read_problem

PLAIN_FEEDER = {
    "case": "case33bw",
    "controls": [{"kind": "qc", "buses": [8, 14, 18, 24, 30], "bounds": [0, 0.6]}],
    "objectives": {"loss": "loss"},
}
STUDIES: dict[str, ProblemSource] = {
    "ieee30-secure": "ieee30",
    "ieee30-day": "ieee30",
    "siting33": PLAIN_FEEDER,
    "reconfiguration33": PLAIN_FEEDER,
}
BATCH = 100


class RecordingEvaluator(OpfEvaluator):
    last: Floats

    def evaluate(self, points: Floats) -> Fitness:
        self.last = points.copy()
        return super().evaluate(points)


def batches(problem: ProblemSource) -> tuple[OpfEvaluator, dict[str, Floats]]:
    settings = MatpowerSettings()
    definition = read_problem(problem_document(problem), settings)
    formulation = definition.formulate(list(definition.objectives)[:1], 1)
    engine = open_engine("numba", settings)
    recorder = RecordingEvaluator(formulation, engine)
    streams = [np.random.Generator(np.random.SFC64(seed)) for seed in range(BATCH)]
    Deab().run(Search(recorder, Budget(5, 100, None), streams, backend=NumbaBackend(compiled)))
    evaluator = OpfEvaluator(formulation, engine)
    points = uniform_points(formulation, 3 * BATCH)
    solvable = points[np.isfinite(evaluator.evaluate(points).cost[0])]
    kinds = {"uniform": points[:BATCH], "solvable": solvable[:BATCH], "searched": recorder.last}
    return evaluator.fast_evaluator() or evaluator, kinds


def calls(evaluator: OpfEvaluator, points: Floats) -> dict[str, Callable[[], object]]:
    """Return one function for the whole evaluation, and one for only its power flows."""
    parts = np.split(
        evaluator.repaired(points), range(evaluator.batch, len(points), evaluator.batch)
    )
    inputs = [evaluator.controls.inputs(part) for part in parts]
    return {
        "whole": lambda: evaluator.evaluate(points),
        "engine": lambda: [evaluator.solve_inputs(part) for part in inputs],
    }


def main() -> None:
    np.empty(30 * 2**20, dtype=np.uint8)  # As in a run, the allocator then keeps its pages.
    print(
        "problem            candidates  µs per flow  in the engine   plain  in the engine  ratio"
        "  diverging"
    )
    for name, plain in STUDIES.items():
        sides = [batches(name), batches(plain)]
        for kind, study_points in sides[0][1].items():
            timed = {
                f"{side} {part}": call
                for side, (evaluator, points) in enumerate(sides)
                for part, call in calls(evaluator, points[kind]).items()
            }
            flows = np.repeat([BATCH * evaluator.flows_per_candidate for evaluator, _ in sides], 2)
            each = np.array(list(least_seconds(timed, 0.7).values())) / flows * 1e6
            diverging = np.isnan(sides[0][0].evaluate(study_points).cost).mean()
            print(
                f"{name:18} {kind:10} {each[0]:12.2f} {each[1]:14.2f} {each[2]:7.2f} "
                f"{each[3]:14.2f} {each[0] / each[2]:6.2f} {diverging:10.0%}"
            )


if __name__ == "__main__":
    main()
