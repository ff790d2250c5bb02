"""The solutions that a report sets side by side, one for each algorithm."""

from collections.abc import Mapping
from typing import NamedTuple

from matbridge.analysis.statistics.front_standings import FrontStandings
from matbridge.analysis.statistics.standings import Standings
from matbridge.arrays import Floats


class Solution(NamedTuple):
    algorithm: str
    trial: int
    feasible: bool
    point: Floats
    costs: Mapping[str, float]
    """Those that are stored, by objective."""


class Showcase(NamedTuple):
    kind: str
    """What each solution is, such as: best solution."""
    objectives: list[str]
    scenario: int
    in_scenario: str
    solutions: list[Solution]
    best: Solution
    """The one that the figures show."""
    caveats: list[str]

    def caption(self) -> str:
        best = self.best
        verdict = "feasible" if self.best.feasible else "NOT feasible"
        return (
            f"The {self.kind}{self.in_scenario} ({best.algorithm}, trial {best.trial}, {verdict})"
        )


def best_solutions(standings: Standings) -> Showcase:
    study = standings.study
    objective = standings.objective
    scenario = standings.featured
    solutions = {}
    for name, row in standings.best_trials.items():
        trial = int(row["trial"])
        costs = {objective: float(row["cost"])}
        point = study.store.controls((name, objective, scenario))[trial]
        solutions[name] = Solution(name, trial, bool(row["success"]), point, costs)
    best = solutions[study.best(standings.featured_trials)["algorithm"]]
    where = scenario, standings.in_featured
    return Showcase(
        "best solution", [objective], *where, [*solutions.values()], best, standings.caveats
    )


def best_compromises(standings: FrontStandings) -> Showcase:
    """There must be a front."""
    names = standings.objectives
    solutions = {}
    for name, (trial, costs, point) in standings.compromises.items():
        solutions[name] = Solution(
            name, trial, True, point, dict(zip(names, costs.tolist(), strict=True))
        )
    best = solutions[standings.largest["algorithm"]]
    where = standings.featured, standings.in_featured
    return Showcase(
        "best compromise", names, *where, [*solutions.values()], best, standings.caveats
    )
