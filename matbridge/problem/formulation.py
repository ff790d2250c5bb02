"""One scenario of a problem, as its parts. It solves nothing."""

from collections.abc import Mapping

from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.limits.limit_kinds import CONSTRAINT_KINDS
from matbridge.problem.objective import Objective
from matbridge.problem.states.state_kinds import build_states
from matbridge.problem.terms.term_kinds import build_term


class Formulation:
    """Made by `OpfProblem.formulate`. Several objectives share their limits."""

    def __init__(self, context: Context, objectives: Mapping[str, Objective]) -> None:
        self.context = context
        self.objectives = objectives
        self.spec = context.spec
        self.case = context.case
        self.topology = context.topology

        self.states = build_states(context)
        self.controls = VariableSet(context, self.states)
        self.sums = [
            [(weight, build_term(name, context, self.controls)) for name, weight in terms.items()]
            for terms in (objective.weights for objective in objectives.values())
        ]
        rules = next(iter(objectives.values()), Objective(sum="fuel"))
        limits = [kind.of(context, self.controls, rules) for kind in CONSTRAINT_KINDS]
        self.limits = [limit for limit in limits if limit]
        for control, columns in self.controls.parts:
            self.limits += control.limits(context, columns)
