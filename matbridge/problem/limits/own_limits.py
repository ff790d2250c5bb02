"""A user's own limits: functions of the solved case, whose values must not be above 0."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from matbridge.arrays import Floats, column_sums
from matbridge.problem.context import Context
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.limits.limit import Constraint
from matbridge.problem.own.solved_cases import values_of
from matbridge.problem.solved import BatchSolution
from matbridge.problem.violation import Violation

if TYPE_CHECKING:
    from matbridge.problem.objective import Objective


class UserConstraints(Constraint):
    def __init__(self, context: Context, controls: VariableSet) -> None:
        self.context = context
        self.controls = controls
        self.functions = context.own["limits"]
        self._last: tuple[Floats | None, dict[str, Floats]] = (None, {})

    @classmethod
    def of(
        cls, context: Context, controls: VariableSet, _: "Objective"
    ) -> "UserConstraints | None":
        return (
            cls(context, controls) if context.own["limits"] and context.user_code_settings else None
        )

    def _by_name(self, solved: BatchSolution) -> dict[str, Floats]:
        """The judge asks several questions about one batch, and a call is dear."""
        table, values = self._last
        if table is not solved.flows.table:
            assert self.context.user_code_settings
            earlier = values
            values = {}
            for name, function in self.functions.items():
                values[name] = values_of(
                    function, self.controls, solved, self.context.user_code_settings
                )
                if name in earlier and not solved.flows.converged.any():  # so as many rows remain
                    values[name] = values[name].repeat(len(earlier[name]), axis=0)
            self._last = solved.flows.table, values
        return values

    def constraint_values(self, solved: BatchSolution) -> Floats:
        return -solved.by_state(np.vstack(list(self._by_name(solved).values())))

    def penalty(self, solved: BatchSolution) -> Floats:
        return self.context.spec.penalty.own * column_sums(
            np.minimum(self.constraint_values(solved), 0) ** 2
        )

    def worst(self, solved: BatchSolution) -> Floats:
        return -self.constraint_values(solved).min(axis=0, initial=0)

    def violations(self, solved: BatchSolution) -> Iterator[tuple[int, Violation]]:
        for name, values in self._by_name(solved).items():
            for row, flow in np.argwhere(~(values <= 0) & solved.flows.converged).tolist():
                state, k = divmod(flow, solved.count)
                label = f"{name}({row + 1})" if len(values) > 1 else name
                size = float(values[row, flow])
                when = self.controls.states[state].label
                if np.isfinite(size):
                    yield k, Violation(label, "", "above 0", when, size)
                else:
                    yield k, Violation(label, "", "is not finite", when)

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "own", "functions": list(self.functions.values())}
