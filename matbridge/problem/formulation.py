"""One scenario of a problem as controls, limits and objectives. It solves nothing."""

from collections.abc import Sequence

import numpy as np

from matbridge.arrays import Floats
from matbridge.grid.topology import Topology
from matbridge.powerflow.flows import Flows
from matbridge.problem.controls import Controls
from matbridge.problem.definition import Definition
from matbridge.problem.limits import Limits
from matbridge.problem.terms import TERMS, Setting
from matbridge.problem.zones import Zones


class Formulation:
    def __init__(self, definition: Definition, objectives: Sequence[str], scenario: int) -> None:
        self.spec = definition.spec
        self.case = definition.case(scenario)
        self.topology = Topology(self.case)
        self.controls = Controls(self.topology, self.spec.controls)
        self.objectives = dict(map(definition.objective, objectives))
        overload = max((objective.overload for objective in self.objectives.values()), default=0)
        self.limits = Limits(self.topology, self.spec.penalty, overload)
        self.zones = None
        if any(objective.zones for objective in self.objectives.values()):
            self.zones = Zones(self.topology, self.controls, definition.generators)
        self.setting = Setting(self.topology, definition.generators, self.controls.slots)
        self.sums = [
            [(weight, TERMS[name](self.setting)) for name, weight in objective.weights.items()]
            for objective in self.objectives.values()
        ]

    def costs(self, flows: Flows, values: Floats) -> Floats:
        """A row per objective."""
        costs = np.zeros((len(self.sums), len(values)))
        for row, terms in enumerate(self.sums):
            cost = costs[row]
            for weight, term in terms:
                total = term(flows, values).total()
                cost += total if weight == 1 else weight * total
        return costs

    @property
    def zone_weight(self) -> float:
        """Per MW, or per MW squared."""
        power = 2 if self.spec.slack_zones in ("squared", "barrier") else 1
        base = self.case.base_mva if self.spec.penalty.per_unit else 1
        return self.spec.penalty.zone / base**power

    def zone_penalty(self, pg: Floats) -> Floats:
        if self.zones is None:
            return np.zeros(pg.shape[1])
        if self.spec.slack_zones == "barrier":
            return self.zone_weight * self.zones.squared_widths(pg)
        depth = self.zones.depth(pg)
        return self.zone_weight * (depth**2 if self.spec.slack_zones == "squared" else depth)
