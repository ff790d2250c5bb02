"""The problem for octave/matbridge_objective.m, which judges a vector without any Python."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.session import OctaveRefusal
from matbridge.bridge.values import as_bytes
from matbridge.errors import OctaveError
from matbridge.files.mat_writer import mat_file
from matbridge.files.shipped import shipped_folder
from matbridge.grid.case import TABLES
from matbridge.powerflow.engine import CaseEntry
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.problem.controls.control_set import VariableSet
from matbridge.problem.formulation import Formulation
from matbridge.problem.judge import DIVERGED_PENALTY, Evaluator
from matbridge.problem.limits.own_limits import UserConstraints
from matbridge.problem.terms.cost_curves import with_usable_costs
from matbridge.problem.terms.own_term import UserTerm

_EDITS = ("set", "add", "scale")


def problem_struct(formulation: Formulation, options: Sequence[float | str]) -> dict[str, Any]:
    """`options` are mpoption's names and values in turn. Rows and columns count from 1."""
    controls = formulation.controls
    terms = formulation.sums[0]
    ((name, objective),) = formulation.objectives.items()
    return {
        "objective": name,
        "mpc": with_usable_costs(formulation.case).as_mpc(),
        "names": controls.names,
        "lower": controls.lower,
        "upper": controls.upper,
        "step": controls.steps,
        "base": controls.bases,
        "choices": [controls.choices.get(k, np.empty(0)) for k in range(len(controls.names))],
        "repairs": [r for control, columns in controls.parts for r in control.as_matlab(columns)],
        "edits": [_edits(controls, hour) for hour in range(controls.hours)],
        "states": [
            {
                "hour": state.hour + 1,
                "rating_factor": state.rating_factor,
                "rating_column": state.rating_column + 1,
                "changes": np.reshape([(*_cell(s), v) for s, v in state.changes.items()], (-1, 4)),
            }
            for state in formulation.states
        ],
        "terms": [
            {"kind": kind, "weight": weight, **term.as_matlab()}
            for kind, (weight, term) in zip(objective.weights, terms, strict=True)
        ],
        "limits": [limit.as_matlab() for limit in formulation.limits],
        "penalty": dict(formulation.spec.penalty),
        "diverged": DIVERGED_PENALTY,
        "options": list(options),
        "as_given": False,
    }


def _cell(slot: CaseEntry) -> tuple[int, int, int]:
    return TABLES.index(slot.table) + 1, slot.row + 1, slot.column + 1


def _edits(controls: VariableSet, hour: int) -> Floats:
    """Rows of: table, row, column, how, factor, variable, and the variable of its place or 0."""
    rows = [
        (
            *_cell(edit.slots[0]),
            _EDITS.index(edit.how) + 1,
            edit.factor,
            edit.columns[hour] + 1,
            0 if edit.place is None else edit.place + 1,
        )
        for edit in controls.edits
    ]
    return np.array(rows, dtype=float)


class VerificationResult(NamedTuple):
    cost: Floats
    penalty: Floats
    worst: Floats
    """The largest violation in per unit. Infinite without a cost, or if any flow diverged."""


def verify_with_matpower(
    formulation: Formulation, points: Floats, engine: MatpowerEngine, *, as_islands: bool = False
) -> VerificationResult:
    """Each vector as given. Each state has a runpf of its own, unless they go `as_islands`."""
    group = float(engine.group_size(formulation.case) if as_islands else 1)
    problem = problem_struct(formulation, engine.options())
    size = points_per_call(formulation)
    for key in ("terms", "limits"):
        problem[key] = [part for part in problem[key] if part["kind"] != "own"]
    folder = as_bytes(shipped_folder("octave"))
    tables = []
    for start in range(0, len(points), size):
        file = mat_file({"problem": problem, "points": points[start : start + size]})
        contents = np.frombuffer(file, dtype=np.uint8).astype(float)
        try:
            reply = engine.session.call("matbridge_verify", contents, folder, group)
        except OctaveRefusal as refusal:
            raise OctaveError(f"{formulation.case.name}: MATPOWER stopped: {refusal}.") from None
        tables.append(np.reshape(reply["table"], (3, -1)))
    return _with_own_code(VerificationResult(*np.hstack(tables)), formulation, points, engine)


def _with_own_code(
    verdict: VerificationResult, formulation: Formulation, points: Floats, engine: MatpowerEngine
) -> VerificationResult:
    """The user's functions have no second version, so they are given MATPOWER's flows."""
    terms = [(weight, term) for weight, term in formulation.sums[0] if isinstance(term, UserTerm)]
    limits = [limit for limit in formulation.limits if isinstance(limit, UserConstraints)]
    if not terms and not limits:
        return verdict
    cost, penalty, worst = verdict
    solved = Evaluator(formulation, engine).solve(points)
    for weight, term in terms:
        cost += weight * solved.by_state(term.total(solved.intact())).sum(axis=0)
    for limit in limits:
        penalty = penalty + limit.penalty(solved)
        worst = np.maximum(worst, limit.worst(solved))
    failed = ~np.isfinite(cost + worst)
    penalty = np.where(failed, DIVERGED_PENALTY, np.minimum(penalty, DIVERGED_PENALTY))
    return VerificationResult(cost, penalty, np.where(failed, np.inf, worst))


def points_per_call(formulation: Formulation) -> int:
    """A few seconds' worth."""
    return max(1, min(200, 20_000 // len(formulation.case.bus)) // len(formulation.states))
