"""One scenario of a problem as operating points, variables, terms and constraints."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from matbridge.problem.base.context import Context
from matbridge.problem.base.keys import SpecError
from matbridge.problem.base.kinds import ControlSpec, DisjunctiveConstraint
from matbridge.problem.base.variables import Control, VariableSet
from matbridge.problem.constraint_sets import ConstraintSet, ConstraintsOverStates
from matbridge.problem.registry import CONSTRAINT_KINDS, DEFAULT_TERM, build_term
from matbridge.problem.spec import Objective, ProblemSpec


class Formulation:
    """The problem in the form of docs/model.md. It solves nothing: `Evaluator` does that.

    Several objectives share their constraints, which follow the keys of the first objective.
    """

    def __init__(self, spec: ProblemSpec, context: Context, objectives: Mapping[str, Objective]):
        first = next(iter(objectives.values()), Objective(sum=DEFAULT_TERM))
        context = replace(context, sections=(*context.sections, first))
        for expansion in spec.expansions:
            context = expansion.expand(context)
        self.spec = spec
        self.context = context
        self.objectives = objectives
        self.case = context.case
        self.topology = context.topology
        self.operating_points = context.operating_points
        controls = VariableSet(context, _build_controls(spec.controls, context))
        self.controls = controls
        self.terms = [
            [(weight, build_term(name, context, controls)) for name, weight in each.weights.items()]
            for each in objectives.values()
        ]
        """For each objective, its terms with their weights."""
        kinds = [kind for kind in CONSTRAINT_KINDS.values() if kind.applies(context, controls)]
        self.constraints = [kind(context, controls) for kind in kinds]
        for entry, part in zip(spec.controls, controls.parts, strict=True):
            self.constraints += entry.constraints(context, controls, *part)
        kind = ConstraintsOverStates if context.states.are_weighted else ConstraintSet
        self.constraint_set = kind(context, self.constraints)
        self.disjunctions = [c for c in self.constraints if isinstance(c, DisjunctiveConstraint)]


def _build_controls(entries: Sequence[ControlSpec], context: Context) -> list[Control]:
    controls = []
    names = set[str]()
    for index, entry in enumerate(entries):
        controls.append(entry.build(context, ("controls", index), entries[:index]))
        for variable in controls[-1].variables:
            if variable.name in names:
                raise SpecError(("controls", index), f"{variable.name} is listed twice. Keep one.")
            names.add(variable.name)
    if not names:
        raise SpecError(("controls",), "the case has none of these controls. Add others.")
    return controls
