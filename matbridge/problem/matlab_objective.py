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
from matbridge.problem.base.gencost import varying_costs, with_usable_costs
from matbridge.problem.base.input_writer import OPERATIONS
from matbridge.problem.base.kinds import Term
from matbridge.problem.base.operating_points import OperatingPoint
from matbridge.problem.base.variables import VariableSet
from matbridge.problem.base.weighted_sum import as_risk
from matbridge.problem.evaluator import DIVERGED_PENALTY, OpfEvaluator, VerificationResult
from matbridge.problem.formulation import Formulation
from matbridge.problem.risk import RiskMeasure

OBJECTIVE_FILE = "matbridge_objective.m"


def problem_struct(
    formulation: Formulation, options: Sequence[float | str], with_user_code: bool = True
) -> dict[str, Any]:
    """Return the argument `problem` of matbridge_objective.m. Its rows and columns count from 1.

    `options` holds the names and values for mpoption in turn.
    """
    controls = formulation.controls
    context = formulation.context
    ((name, objective),) = formulation.objectives.items()
    summands = zip(objective.weights, formulation.terms[0], strict=True)
    terms, risks = _terms(
        [(key, *each) for key, each in summands if with_user_code or not each[1].user_functions]
    )
    constraints = [
        each for each in formulation.constraints if with_user_code or not each.user_functions
    ]
    return {
        "objective": name,
        "mpc": with_usable_costs(formulation.case).as_mpc(),
        "names": controls.names,
        "lower": controls.lower,
        "upper": controls.upper,
        "step": controls.steps,
        "base": controls.bases,
        "choices": [np.array(variable.choices, dtype=float) for variable in controls.variables],
        "sizes": [np.array(variable.sizes, dtype=float) for variable in controls.variables],
        "repairs": [r for control, columns in controls.parts for r in control.as_matlab(columns)],
        "edits": [_edits(controls, decision) for decision in range(len(controls.columns))],
        "states": _states(formulation.operating_points),
        "weights": context.weights,
        "chance": context.states.chance,
        "prices": [
            {"row": row + 1, "power": power, "values": values}
            for row, power, values in varying_costs(context)
        ],
        "state_values": context.state_values,
        "control_names": [variable.name for variable in controls.of_one_decision],
        "columns": controls.columns + 1,
        "terms": terms,
        "risks": np.reshape(risks, (-1, 2)),
        "limits": [constraint.as_matlab() for constraint in constraints],
        "penalty": dict(formulation.spec.penalty),
        "diverged": DIVERGED_PENALTY,
        "options": list(options),
        "as_given": False,
    }


def _terms(
    summands: list[tuple[str, float, Term]],
) -> tuple[list[dict[str, Any]], list[tuple[float, float]]]:
    """Return all the terms, and the weight and level of each risk measure that they belong to."""
    terms = []
    risks = []
    for name, weight, term in summands:
        parts = [(name, weight, term)]
        risk = as_risk(name)
        if risk and isinstance(term, RiskMeasure):
            risks.append((weight, risk.level))
            parts = [(key, *part) for key, part in zip(risk.terms, term.terms, strict=True)]
        number = len(risks) if risk else 0
        terms += [{"kind": k, "weight": w, "risk": number, **t.as_matlab()} for k, w, t in parts]
    return terms, risks


def _states(points: Sequence[OperatingPoint]) -> list[dict[str, Any]]:
    lists = {id(point.changes.entries): point.changes.entries for point in points}
    indices = {key: np.reshape(list(map(_index, each)), (-1, 3)) for key, each in lists.items()}
    return [
        {
            "hour": point.decision + 1,
            "rating_factor": point.rating_factor,
            "rating_column": point.rating_column + 1,
            "changes": np.column_stack([indices[id(point.changes.entries)], point.changes.values]),
        }
        for point in points
    ]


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
            edit.factor_in(decision),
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
    if any(point.decision != k for k, point in enumerate(formulation.context.base_cases)):
        missing.append("base cases that share a decision")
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
    problem = problem_struct(formulation, engine.options(), with_user_code=False)
    size = points_per_call(formulation)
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
        cost += weight * term.total(solution)
    if constraints and formulation.context.states.chance:
        # The user's limits also decide which states are excused, so Python judges all limits here.
        table = OpfEvaluator(formulation, engine).evaluate_detailed(points)
        penalty = np.sum(list(table.penalties.values()), axis=0)
        worst = table.max_violation
    else:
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
