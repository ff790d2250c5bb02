"""Verification: MATPOWER evaluates vectors with octave/matbridge_objective.m, without any Python.

The same struct and the same file are what `matbridge export` gives to a MATLAB user.
"""

import re
from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.channel import as_bytes
from matbridge.bridge.session import OctaveCallError
from matbridge.errors import MatbridgeError, OctaveError, listed
from matbridge.files.mat_writer import mat_file
from matbridge.files.text import shipped_folder
from matbridge.grid.case import TABLES
from matbridge.powerflow.engine import CaseEntry
from matbridge.powerflow.matpower_engine import MatpowerEngine
from matbridge.problem.base.gencost import with_usable_costs
from matbridge.problem.base.input_writer import OPERATIONS
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.evaluator import DIVERGED_PENALTY, OpfEvaluator, VerificationResult
from matbridge.problem.formulation import Formulation

OBJECTIVE_FILE = "matbridge_objective.m"


def problem_struct(formulation: Formulation, options: Sequence[float | str]) -> dict[str, Any]:
    """Return the argument `problem` of matbridge_objective.m. Its rows and columns count from 1.

    `options` holds the names and values for mpoption in turn.
    """
    controls = formulation.controls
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
        "edits": [_edits(controls, decision) for decision in range(len(controls.columns))],
        "states": [
            {
                "hour": point.decision + 1,
                "rating_factor": point.rating_factor,
                "rating_column": point.rating_column + 1,
                "changes": np.reshape([(*_index(e), v) for e, v in point.changes.items()], (-1, 4)),
            }
            for point in formulation.operating_points
        ],
        "terms": [
            {"kind": kind, "weight": weight, **term.as_matlab()}
            for kind, (weight, term) in zip(objective.weights, formulation.terms[0], strict=True)
        ],
        "limits": [constraint.as_matlab() for constraint in formulation.constraints],
        "penalty": dict(formulation.spec.penalty),
        "diverged": DIVERGED_PENALTY,
        "options": list(options),
        "as_given": False,
    }


def _index(entry: CaseEntry) -> tuple[int, int, int]:
    return TABLES.index(entry.table) + 1, entry.row + 1, entry.column + 1


def _edits(controls: VariableSet, decision: int) -> Floats:
    """Return a row for each edit: table, row, column, operation, factor, variable and location.

    The location is the variable that chooses the row, or 0.
    """
    rows = [
        (
            *_index(edit.entries[0]),
            OPERATIONS.index(edit.operation) + 1,
            edit.factor,
            edit.columns[decision] + 1,
            0 if edit.location is None else edit.location + 1,
        )
        for edit in controls.edits
    ]
    return np.array(rows, dtype=float)


@cache
def _octave_kinds(function: str) -> list[str]:
    """Return the names in the `case` lines of one function of matbridge_objective.m."""
    source = (shipped_folder("octave") / OBJECTIVE_FILE).read_text("utf-8")
    body = re.findall(rf"^function [^\n]*= {function}\(.*?^end", source, re.DOTALL | re.MULTILINE)
    return re.findall(r"'(\w+)'", "".join(re.findall(r"^ *case .*", body[0], re.MULTILINE)))


def require_octave_version(formulation: Formulation) -> None:
    """Raise an error before a search, if its results could not be verified after it."""
    problem = problem_struct(formulation, [])
    missing = [
        f"the {function} {part['kind']}"
        for function in ("term", "limit")
        for part in problem[f"{function}s"]
        if part["kind"] not in _octave_kinds(function)
    ]
    if any((p.decision, p.weight) != (k, 1) for k, p in enumerate(formulation.context.base_cases)):
        missing.append("base cases that have a weight or share a decision")
    if missing:
        raise MatbridgeError(
            f"octave/{OBJECTIVE_FILE} cannot verify {listed(missing)}. Add that to the file, as "
            "docs/architecture.md says, or write 'verify: false'."
        )


def verify_with_matpower(
    formulation: Formulation, points: Floats, engine: MatpowerEngine, *, as_islands: bool = False
) -> VerificationResult:
    """Evaluate each vector exactly as given.

    Each power flow is one call of runpf. With `as_islands`, several are joined into one case as
    separate islands, which is faster.
    """
    group = float(engine.group_size(formulation.case) if as_islands else 1)
    problem = problem_struct(formulation, engine.options())
    size = points_per_call(formulation)
    for key in ("terms", "limits"):
        problem[key] = [part for part in problem[key] if "functions" not in part]
    folder = as_bytes(shipped_folder("octave"))
    tables = []
    for start in range(0, len(points), size):
        file = mat_file({"problem": problem, "points": points[start : start + size]})
        contents = np.frombuffer(file, dtype=np.uint8).astype(float)
        try:
            reply = engine.session.call("matbridge_verify", contents, folder, group)
        except OctaveCallError as refusal:
            raise OctaveError(f"{formulation.case.name}: MATPOWER stopped: {refusal}.") from None
        tables.append(np.reshape(reply["table"], (3, -1)))
    return _with_user_code(VerificationResult(*np.hstack(tables)), formulation, points, engine)


def _with_user_code(
    result: VerificationResult, formulation: Formulation, points: Floats, engine: MatpowerEngine
) -> VerificationResult:
    """Add the user's functions. They have no second version, so they run on MATPOWER's results."""
    terms = [(weight, term) for weight, term in formulation.terms[0] if term.user_functions]
    constraints = [each for each in formulation.constraints if each.user_functions]
    if not terms and not constraints:
        return result
    cost, penalty, worst = result
    solution = OpfEvaluator(formulation, engine).solve(points)
    for weight, term in terms:
        cost += weight * solution.weighted_sum(term.cost(solution.base_cases()).total())
    for constraint in constraints:
        penalty = penalty + constraint.penalty(solution)
        worst = np.maximum(worst, constraint.max_violation(solution))
    failed = ~np.isfinite(cost + worst)
    penalty = np.where(failed, DIVERGED_PENALTY, np.minimum(penalty, DIVERGED_PENALTY))
    return VerificationResult(cost, penalty, np.where(failed, np.inf, worst))


def points_per_call(formulation: Formulation) -> int:
    """Return how many vectors Octave verifies in a few seconds."""
    flows = min(200, 20_000 // len(formulation.case.bus))
    return max(1, flows // len(formulation.operating_points))
