"""The files of `matbridge export`: solved cases, results.mat, and the problem for MATLAB."""

import unicodedata
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from matbridge.analysis.results_folder import (
    HISTORY_COLUMNS,
    TRIAL_COLUMNS,
    ResultsFolder,
    best_trial,
)
from matbridge.analysis.verification import trial_name
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, listed, notice, suggest
from matbridge.experiment.storage.store import KEY_COLUMNS
from matbridge.files.mat_writer import mat_file
from matbridge.files.text import (
    label_digest,
    refuse_overwrite,
    replacement,
    resolve_path,
    shares_name,
    shipped_folder,
)
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.m_writer import format_case, matlab_name
from matbridge.powerflow.engine import solve_case
from matbridge.powerflow.results import PowerFlowResults
from matbridge.powerflow.select import open_engine, resolve_engine
from matbridge.problem.base.gencost import with_usable_costs
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.formulation import Formulation
from matbridge.problem.matlab_objective import OBJECTIVE_FILE, problem_struct
from matbridge.problem.opf import OpfProblem, require_network
from matbridge.problem.reader import choose, problem_document, read_problem
from matbridge.usercode.functions import MatlabFunction

# A variable of a MAT-file can have 2 GB at most, and writing it takes several copies in memory.
_MAX_HISTORY_BYTES = 600_000_000
_MAX_CASE_FILES = 2000


class ExportSelection(NamedTuple):
    """The user's selection of what to export. A field is None if the user left it open."""

    algorithm: str | None
    objective: str | None
    scenario: int | None
    trial: int | None


def export_files(
    source: str,
    out: Path | None,
    selection: ExportSelection,
    engine: str,
    settings: MatpowerSettings,
    force: bool,
) -> list[Path]:
    """Export `source`, which is a results folder or a problem, and return the files' paths."""
    folder = resolve_path(source, Path())
    if folder.is_dir():
        out = out or folder / "matlab"
        files = _export_results(ResultsFolder(folder), selection, engine, settings)
    else:
        if engine != "auto":
            notice("--engine is not used: the export of a problem solves no power flow.")
        out = out or Path("matlab")
        files = _export_problem(source, selection, settings)
    # A second solution from the same results shares most files with the first.
    changed = {out / name: data for name, data in files.items() if not _holds(out / name, data)}
    refuse_overwrite(list(changed), force)
    # The files belong together, so no old file is replaced until all new ones have been written.
    with ExitStack() as stack:
        for path, data in changed.items():
            stack.enter_context(replacement(path)).write_bytes(data)
    return [out / name for name in files]


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.read_bytes() == data


def _export_problem(
    source: str, selection: ExportSelection, settings: MatpowerSettings
) -> dict[str, bytes]:
    if selection.algorithm is not None or selection.trial is not None:
        raise InputError(f"{source} is no results folder. Leave out --algorithm and --trial.")
    document = problem_document(source)
    definition = read_problem(document, settings)
    objective, (scenario,) = choose(definition, selection.objective, [selection.scenario])
    with errors_located_at(document, ()):
        formulation = require_network(definition).formulate([objective], scenario)
    return _problem_files(formulation, settings)


def _problem_files(formulation: Formulation, settings: MatpowerSettings) -> dict[str, bytes]:
    """Return problem.mat, the MATLAB objective and the user's MATLAB functions, by file name.

    There are no files if one of the user's functions is written in Python.
    """
    if any(constraint.may_retry for constraint in formulation.disjunctions):
        notice("The MATLAB objective does not shift the slack out of a zone; it charges the depth.")
    options = [item for pair in settings.options.items() for item in pair]
    problem = problem_struct(formulation, options)
    files = dict[str, bytes]()
    for component in (*problem["terms"], *problem["limits"]):
        for k, function in enumerate(component.get("functions", ())):
            if not isinstance(function, MatlabFunction):
                notice(f"{function.name} is Python, so MATLAB gets no objective function.")
                return {}
            component["functions"][k] = function.code.function
            for name, content in function.code.contents().items():
                if files.setdefault(name, content) != content:
                    raise InputError(
                        f"{function.name} needs a {name} that differs from another function's, and "
                        "an export has one folder. Rename one of the two."
                    )
    for name in [name for name in files if Path(name).is_absolute() or ".." in Path(name).parts]:
        notice(f"Your code also needs {name}, which lies outside the export. Copy it yourself.")
        del files[name]
    objective = (shipped_folder("octave") / OBJECTIVE_FILE).read_bytes()
    return files | {"problem.mat": mat_file({"problem": problem}), OBJECTIVE_FILE: objective}


def _export_results(
    results: ResultsFolder,
    selection: ExportSelection,
    engine_name: str,
    overrides: MatpowerSettings,
) -> dict[str, bytes]:
    """Return a solved case for each operating point of a trial, results.mat, and the problem."""
    row = _select_trial(results, selection)
    settings = results.matpower_settings(overrides)
    results_file = {"results.mat": mat_file(_results_variables(results))}
    if not isinstance(results.definition, OpfProblem):
        if any(wanted is not None for wanted in selection) or engine_name != "auto":
            notice(
                "A function without a network has no case to export, so the choice of a trial or "
                "an engine is not used. results.mat holds every trial."
            )
        return results_file
    point = results.control_vector(row)
    # The user's code is not run here, but the exported problem must keep the user's constraints.
    definition = replace(results.definition, user_code_settings=settings)
    formulation = definition.formulate([row["objective"]], int(row["scenario"]))
    operating_points = formulation.operating_points[:_MAX_CASE_FILES]
    if len(formulation.operating_points) > _MAX_CASE_FILES:
        notice(
            f"Only the first {_MAX_CASE_FILES:,} states get a solved case. In MATLAB, the fourth "
            "output of matbridge_objective has them all."
        )
    inputs = formulation.controls.inputs(point[None])
    cases = [formulation.controls.case_with(inputs[k], k) for k in range(len(operating_points))]
    with closing(open_engine(resolve_engine(engine_name, settings), settings)) as engine:
        all_flows = [solve_case(engine, case) for case in cases]
    if not all_flows[0].converged[0]:
        raise InputError(f"The power flow of {trial_name(row)} diverges. Choose another trial.")
    feasibility = "feasible" if row["success"] else f"NOT FEASIBLE: {row['violations']}"
    if not row["success"]:
        notice(f"The solution of {trial_name(row)} is {feasibility}.")
    algorithm = _short_name(row["algorithm"], results.algorithms)
    objective = _short_name(row["objective"], results.objectives)
    files = {}
    for operating_point, case, flows in zip(operating_points, cases, all_flows, strict=True):
        numbers = f"s{row['scenario']} t{row['trial']} {operating_point.tag}"
        function = _function_name(f"{algorithm} {objective}", numbers)
        name = f"{definition.name}: {trial_name(row)} {operating_point.label}".strip()
        comments = [
            f"{name}, solved by the {engine.name} engine.",
            f"Cost {row['cost']:.10g}, {feasibility}.",
        ]
        if flows.converged[0]:
            text = format_case(_solved_case(case, flows), function, comments)
            files[f"{function}.m"] = text.encode()
    return files | results_file | _problem_files(formulation, settings)


def _solved_case(case: Case, flows: PowerFlowResults) -> Case:
    """Return the case as MATPOWER's runpf would return it, with the flows in the branch table."""
    solved = with_usable_costs(case.copy())
    solved.bus[:, [c.VM, c.VA]] = np.hstack([flows["vm"], flows["va"]])
    solved.gen[:, [c.PG, c.QG]] = np.hstack([flows["pg"], flows["qg"]])
    branch_flows = [flows[quantity] for quantity in ("pf", "qf", "pt", "qt")]
    return replace(solved, branch=np.hstack([solved.branch, *branch_flows]))


def _results_variables(results: ResultsFolder) -> dict[str, Any]:
    solutions = results.all_solutions()
    timed = solutions[TRIAL_COLUMNS].merge(results.times, "left", on=KEY_COLUMNS)
    return {
        "trials": _table_struct(timed),
        "controls": solutions[results.control_names].to_numpy(dtype=float),
        "control_names": results.control_names,
        "summary": _table_struct(results.summary),
        "histories": _history_cells(results),
        "history_columns": HISTORY_COLUMNS,
    }


def _history_cells(results: ResultsFolder) -> np.ndarray:
    """Return a column of cells, with the convergence history of each row of trials.csv."""
    cells = np.empty((len(results.trials), 1), dtype=object)
    size = 0
    row = 0
    for key in results.planned:
        histories = results.histories(key)
        size += sum(history.nbytes for history in histories.values())
        if size > _MAX_HISTORY_BYTES:
            notice(
                "The histories are too large for results.mat, and are left out. The report's CSV "
                "files have their medians, and Results.history in Python has them all."
            )
            return cells[:0]
        for trial in results.trials_of(key)["trial"]:
            cells[row, 0] = histories[trial]
            row += 1
    return cells


def _table_struct(table: pd.DataFrame) -> dict[str, Any]:
    """Return a struct of column vectors, which MATLAB's struct2table turns into a table."""
    types = {"b": bool, "i": float, "f": float}
    return {
        name: table[name].to_numpy(dtype=types.get(table[name].dtype.kind, object))[:, None]
        for name in table.columns
    }


def _short_name(label: str, labels: Sequence[str]) -> str:
    """Shorten a label for a function's name, so that it still differs from the other labels."""
    if shares_name(label, labels, lambda text: matlab_name(text[:20])):
        return f"{label[:11]} {label_digest(label)}"
    return label[:20]


def _function_name(labels: str, numbers: str) -> str:
    """Join the two parts. Cut the labels if MATLAB's limit on a name would cut the numbers."""
    name = matlab_name(f"{labels} {numbers}")
    ending = matlab_name(numbers)
    return name if name.endswith(ending) else f"{name[: -len(ending) - 1]}_{ending}"


def _matching(wanted: object, present: list[object]) -> list[object]:
    """Return the values that equal `wanted`.

    Unicode form and then letter case are ignored only if nothing matches otherwise, because two
    labels may differ in case alone.
    """
    for form in (str, _normalised, lambda value: _normalised(value).lower()):
        if matches := [value for value in present if form(value) == form(wanted)]:
            return matches
    return []


def _normalised(value: object) -> str:
    return unicodedata.normalize("NFC", str(value))


def _select_trial(results: ResultsFolder, selection: ExportSelection) -> pd.Series:
    """Return the best trial that matches the selection.

    Costs of different objectives or scenarios cannot be compared, so each defaults to the first.
    """
    results.require_finished_trial()
    folder = results.folder
    rows = results.trials
    for column, wanted in selection._asdict().items():
        present = rows[column].unique().tolist()
        if wanted is None and column in ("objective", "scenario") and len(present) > 1:
            wanted = min(present, key=results.objectives.index if column == "objective" else None)
            notice(f"Exporting {column} {wanted}. --{column} chooses among {listed(present)}.")
        if wanted is not None:
            rows = rows[rows[column].isin(_matching(wanted, present))]
        if not len(rows):
            raise InputError(f"{folder} has no {column} {wanted}. {suggest(wanted, present)}")
    return best_trial(rows)
