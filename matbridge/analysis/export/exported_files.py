"""Choosing what to hand back to MATLAB, and writing the files."""

import unicodedata
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from matbridge.analysis.export.structs import results_structs, solved_case
from matbridge.analysis.results_folder import ResultsFolder
from matbridge.analysis.verification import trial_name
from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, listed, notice, suggest
from matbridge.files.file_names import label_digest, shares_name
from matbridge.files.mat_writer import mat_file
from matbridge.files.shipped import shipped_folder
from matbridge.files.text import refuse_overwrite, replacement, resolve_path
from matbridge.grid.m_writer import format_case, matlab_name
from matbridge.powerflow.engine import solve_case
from matbridge.powerflow.select import open_engine, resolve_engine
from matbridge.problem.base.keys import errors_located_at
from matbridge.problem.formulation import Formulation
from matbridge.problem.matlab_objective import OBJECTIVE_FILE, problem_struct
from matbridge.problem.opf import OpfProblem, require_network
from matbridge.problem.reader import choose, problem_document, read_problem
from matbridge.usercode.functions import MatlabFunction


class Choice(NamedTuple):
    algorithm: str | None
    objective: str | None
    scenario: int | None
    trial: int | None


def export_files(
    source: str,
    out: Path | None,
    choice: Choice,
    engine: str,
    settings: MatpowerSettings,
    force: bool,
) -> list[Path]:
    folder = resolve_path(source, Path())
    if folder.is_dir():
        out = out or folder / "matlab"
        files = _of_results(ResultsFolder(folder), choice, engine, settings)
    else:
        if engine != "auto":
            notice("--engine is not used: the export of a problem solves no power flow.")
        out = out or Path("matlab")
        files = _of_problem(source, choice, settings)
    # A second solution from the same results shares most files with the first.
    changed = {out / name: data for name, data in files.items() if not _holds(out / name, data)}
    refuse_overwrite(list(changed), force)
    # The files belong together, so none takes its place before all have been written.
    with ExitStack() as stack:
        for path, data in changed.items():
            stack.enter_context(replacement(path)).write_bytes(data)
    return [out / name for name in files]


def _holds(path: Path, data: bytes) -> bool:
    return path.is_file() and path.read_bytes() == data


def _of_problem(source: str, choice: Choice, settings: MatpowerSettings) -> dict[str, bytes]:
    if choice.algorithm is not None or choice.trial is not None:
        raise InputError(f"{source} is no results folder. Leave out --algorithm and --trial.")
    document = problem_document(source)
    definition = read_problem(document, settings)
    objective, (scenario,) = choose(definition, choice.objective, [choice.scenario])
    with errors_located_at(document, ()):
        formulation = require_network(definition).formulate([objective], scenario)
    return _problem_files(formulation, settings)


def _problem_files(formulation: Formulation, settings: MatpowerSettings) -> dict[str, bytes]:
    if any(limit.may_retry for limit in formulation.disjunctions):
        notice("The MATLAB objective does not shift the slack out of a zone; it charges the depth.")
    options = [item for pair in settings.options.items() for item in pair]
    problem = problem_struct(formulation, options)
    files = dict[str, bytes]()
    for part in (*problem["terms"], *problem["limits"]):
        for k, function in enumerate(part.get("functions", ())):
            if not isinstance(function, MatlabFunction):
                notice(f"{function.name} is Python, so MATLAB gets no objective function.")
                return {}
            part["functions"][k] = function.code.function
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


def _of_results(
    study: ResultsFolder, choice: Choice, engine: str, overrides: MatpowerSettings
) -> dict[str, bytes]:
    row = _chosen_trial(study, choice)
    settings = study.matpower_settings(overrides)
    results = {"results.mat": mat_file(results_structs(study))}
    if not isinstance(study.definition, OpfProblem):
        if any(wanted is not None for wanted in choice) or engine != "auto":
            notice(
                "A function without a network has no case to export, so the choice of a trial or "
                "an engine is not used. results.mat holds every trial."
            )
        return results
    point = study.solution(row)[1]
    # Nothing runs here, but the problem must keep its own limits.
    definition = replace(study.definition, user_code_settings=settings)
    formulation = definition.formulate([row["objective"]], int(row["scenario"]))
    cases = [
        formulation.controls.edited_case(point, k) for k in range(len(formulation.operating_points))
    ]
    with closing(open_engine(resolve_engine(engine, settings), settings)) as opened:
        flows = [solve_case(opened, case) for case in cases]
    if not flows[0].converged[0]:
        raise InputError(f"The power flow of {trial_name(row)} diverges. Choose another trial.")
    verdict = "feasible" if row["success"] else f"NOT FEASIBLE: {row['violations']}"
    if not row["success"]:
        notice(f"The solution of {trial_name(row)} is {verdict}.")
    algorithm = _short_name(row["algorithm"], study.algorithms)
    objective = _short_name(row["objective"], study.objectives)
    files = {}
    for state, case, solved in zip(formulation.operating_points, cases, flows, strict=True):
        numbers = f"s{row['scenario']} t{row['trial']} {state.tag}"
        function = _function_name(f"{algorithm} {objective}", numbers)
        name = f"{study.definition.name}: {trial_name(row)} {state.label}".strip()
        comments = [
            f"{name}, solved by the {opened.name} engine.",
            f"Cost {row['cost']:.10g}, {verdict}.",
        ]
        if solved.converged[0]:
            files[f"{function}.m"] = format_case(
                solved_case(case, solved), function, comments
            ).encode()
    return files | results | _problem_files(formulation, settings)


def _short_name(label: str, labels: Sequence[str]) -> str:
    """Return a label's part of a function's name, which no other of the labels has."""
    if shares_name(label, labels, lambda text: matlab_name(text[:20])):
        return f"{label[:11]} {label_digest(label)}"
    return label[:20]


def _function_name(labels: str, numbers: str) -> str:
    """Shorten the labels where MATLAB's limit on a name would cut off the trial or the state."""
    name = matlab_name(f"{labels} {numbers}")
    ending = matlab_name(numbers)
    return name if name.endswith(ending) else f"{name[: -len(ending) - 1]}_{ending}"


def _matching(wanted: object, present: list[object]) -> list[object]:
    """Ignore case only where nothing matches exactly, since two labels may differ in case alone."""
    for form in (str, _composed, lambda value: _composed(value).lower()):
        if found := [value for value in present if form(value) == form(wanted)]:
            break
    return found


def _composed(value: object) -> str:
    return unicodedata.normalize("NFC", str(value))


def _chosen_trial(study: ResultsFolder, choice: Choice) -> pd.Series:
    """The best that matches. Costs of different objectives or scenarios are never compared."""
    rows = study.trials
    if not len(rows):
        raise InputError(f"{study.folder} has no finished trial yet. Carry on with the run first.")
    for column, wanted in choice._asdict().items():
        present = rows[column].unique().tolist()
        if wanted is None and column in ("objective", "scenario") and len(present) > 1:
            wanted = min(present, key=study.objectives.index if column == "objective" else None)
            notice(f"Exporting {column} {wanted}. --{column} chooses among {listed(present)}.")
        if wanted is not None:
            rows = rows[rows[column].isin(_matching(wanted, present))]
        if not len(rows):
            raise InputError(f"{study.folder} has no {column} {wanted}. {suggest(wanted, present)}")
    return study.best(rows)
