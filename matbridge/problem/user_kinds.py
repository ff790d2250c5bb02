"""The term and the constraints that call a user's functions, under the keys `terms` and `limits`.

Such a function is given the struct that runpf would return, whichever engine solved the case. It
also has the fields `state` and `controls`, with the state's values and the controls by name.
"""

from collections.abc import Iterator
from typing import Any, ClassVar

import numpy as np

from matbridge.arrays import Floats, Ints, column_sums
from matbridge.bridge.user_session import UserCodeError
from matbridge.files.models import Positive, SpecModel
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES
from matbridge.problem.base.context import Context
from matbridge.problem.base.gencost import varying_costs, with_usable_costs, write_varying_costs
from matbridge.problem.base.kinds import (
    Constraint,
    DeclaredKeys,
    ExcessByPoint,
    PiecewiseSmoothCost,
    Term,
)
from matbridge.problem.base.operating_points import BatchSolution
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.base.violations import Violation
from matbridge.usercode.functions import Cases, UserFunction

_PF = 13


class UserTerm(Term):
    """A user's term. Its value is NaN where the user's code must not be run."""

    def __init__(self, context: Context, controls: VariableSet, name: str) -> None:
        super().__init__(context, controls)
        self.user_functions = [context.user_functions["terms"][name]]

    def cost(self, solution: BatchSolution) -> PiecewiseSmoothCost:
        (function,) = self.user_functions
        values = _call(function, self.controls, solution)
        if len(values) != 1:
            message = f"{function.name} returns {len(values)} numbers, and a term is one."
            raise UserCodeError(f"{message} Add them up.")
        return PiecewiseSmoothCost(values[0])

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "own", "functions": list(self.user_functions)}


class UserPenaltySpec(SpecModel):
    own: Positive = 100
    """The factor on the squared values of your own limits."""


class UserConstraints(Constraint):
    """A user's constraints. Each value that one of the functions returns must be 0 or less."""

    declared_keys: ClassVar[DeclaredKeys] = {"penalty": UserPenaltySpec}

    def __init__(self, context: Context, controls: VariableSet) -> None:
        super().__init__(context, controls)
        self.functions = context.user_functions["limits"]
        self.user_functions = list(self.functions.values())
        self._last: tuple[Floats | None, dict[str, Floats]] = (None, {})

    @classmethod
    def applies(cls, context: Context, controls: VariableSet) -> bool:
        return bool(context.user_functions["limits"] and context.user_code_settings)

    def _values_by_name(self, solution: BatchSolution) -> dict[str, Floats]:
        """Call each function once for a batch, although several methods need its values."""
        table, earlier = self._last
        if table is solution.flows.table:
            return earlier
        values = {}
        for name, function in self.functions.items():
            values[name] = _call(function, self.controls, solution)
            # If no power flow converged, the function was not called. Keep its number of rows.
            if name in earlier and not solution.flows.converged.any():
                values[name] = values[name].repeat(len(earlier[name]), axis=0)
        self._last = solution.flows.table, values
        return values

    def constraint_values(self, solution: BatchSolution) -> Floats:
        return -solution.by_candidate(np.vstack(list(self._values_by_name(solution).values())))

    def penalty(self, solution: BatchSolution) -> Floats:
        squares = np.minimum(self.constraint_values(solution), 0) ** 2
        return self.context.keys(UserPenaltySpec).own * column_sums(squares)

    def max_violation(self, solution: BatchSolution) -> Floats:
        return -self.constraint_values(solution).min(axis=0, initial=0)

    def excess_by_point(self, solution: BatchSolution) -> ExcessByPoint:
        by_name = self._values_by_name(solution)
        labels = [_label(name, row, len(g)) for name, g in by_name.items() for row in range(len(g))]
        excess = np.maximum(np.vstack(list(by_name.values())), 0)
        penalty = self.context.keys(UserPenaltySpec).own * column_sums(excess**2)
        # A value that is not finite is an infinite violation. With NaN, its penalty is not excused.
        is_missing = ~np.isfinite(excess) & solution.flows.converged
        penalty[is_missing.any(axis=0)] = np.nan
        return ExcessByPoint(
            np.where(is_missing, np.inf, excess).reshape(len(labels), -1, solution.count),
            np.ones(len(labels)),
            solution.by_candidate(penalty),
            lambda row, point, value: self._violation(labels[row], point, value),
        )

    def points_of_rows(self, rows: int) -> Ints:
        return np.arange(rows) % len(self.context.operating_points)

    def violations(self, solution: BatchSolution) -> Iterator[tuple[int, Violation]]:
        for name, values in self._values_by_name(solution).items():
            for row, flow in np.argwhere(~(values <= 0) & solution.flows.converged).tolist():
                point, k = divmod(flow, solution.count)
                yield k, self._violation(_label(name, row, len(values)), point, values[row, flow])

    def _violation(self, label: str, point: int, value: float) -> Violation:
        when = self.context.operating_points[point].label
        if np.isfinite(value):
            return Violation(label, "", "above 0", when, float(value))
        return Violation(label, "", "is not finite", when)

    def as_matlab(self) -> dict[str, Any]:
        return {"kind": "own", "functions": list(self.user_functions)}


def _label(name: str, row: int, rows: int) -> str:
    return f"{name}({row + 1})" if rows > 1 else name


def _call(function: UserFunction, controls: VariableSet, solution: BatchSolution) -> Floats:
    """Return the function's values, with a column for each power flow, and NaN if it diverged."""
    columns = np.flatnonzero(solution.flows.converged)
    settings = controls.context.user_code_settings
    if settings is None or not len(columns):
        return np.full((1, len(solution.inputs)), np.nan)
    answers = function.on_cases(_solved_cases(controls, solution, columns.tolist()), settings)
    values = np.full((len(answers), len(solution.inputs)), np.nan)
    values[:, columns] = answers
    return values


def _solved_cases(controls: VariableSet, solution: BatchSolution, columns: list[int]) -> Cases:
    context = controls.context
    case = context.case
    mpc = with_usable_costs(case).as_mpc()
    mpc["branch"] = np.pad(mpc["branch"], [(0, 0), (0, 4)])
    each = {name: np.repeat(mpc.pop(name)[..., None], len(columns), axis=2) for name in TABLES}
    buses = case.gen[:, c.GEN_BUS]
    for entry, values in zip(controls.entries, solution.inputs[columns].T, strict=True):
        rows = buses == buses[entry.row] if entry.input == "vg" else entry.row
        each[entry.table][rows, entry.column] = values
    for table, first, quantities in (
        ("bus", c.VM, "vm va"),
        ("gen", c.PG, "pg qg"),
        ("branch", _PF, "pf qf pt qt"),
    ):
        for column, quantity in enumerate(quantities.split(), first):
            each[table][:, column] = solution.flows[quantity][:, columns]
    each["iterations"] = solution.flows.iterations[None, None, columns].astype(float)
    points, candidates = np.divmod(columns, solution.count)
    states = np.array([point.period for point in context.operating_points])[points]
    if "gencost" in mpc and varying_costs(context):
        each["gencost"] = np.repeat(mpc.pop("gencost")[..., None], len(columns), axis=2)
        write_varying_costs(each["gencost"], context, states)
    decisions = np.array([point.decision for point in context.operating_points])[points]
    settings = solution.points[candidates[:, None], controls.columns[decisions]]
    named = {
        "state": {name: values[states] for name, values in context.state_values.items()},
        "controls": {v.name: x for v, x in zip(controls.of_one_decision, settings.T, strict=True)},
    }
    return {"shared": mpc | {"success": 1.0, "et": 0.0}, "each": each, "named": named}
