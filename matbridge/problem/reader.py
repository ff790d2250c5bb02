"""Reading a problem from a shipped name, a file or a mapping."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, listed, notice, suggest
from matbridge.files.models import validate
from matbridge.files.tables import column_key
from matbridge.files.text import find_yaml
from matbridge.files.yaml_reader import Document, KeyPath, read_yaml
from matbridge.grid.load import find_case, load_case
from matbridge.problem.base.keys import errors_located_at, find_data_file
from matbridge.problem.black_box import read_black_box
from matbridge.problem.checks import check_objectives, check_problem, refuse_enforced_q_limits
from matbridge.problem.definition import ProblemDefinition
from matbridge.problem.opf import OpfProblem
from matbridge.problem.references import Reference, read_known_costs, read_published
from matbridge.problem.registry import EXPANSION_KINDS
from matbridge.problem.spec import ProblemSpec
from matbridge.scenarios.sampling import Sampling
from matbridge.scenarios.scenario_file import BASE_CASE, Scenarios, read_scenarios
from matbridge.usercode.functions import UserFunction, read_term

ProblemSource = str | Path | Mapping[str, Any]

_NOT_INHERITED = ("name", "published")
# These say nothing about a changed problem, so only an unchanged problem inherits them.
_KNOWN_COSTS = ("best_known", "lower_bound")
_CHANGE_NOTHING = {"extends", "version", *_NOT_INHERITED, *_KNOWN_COSTS}
_MAX_ANCESTORS = 20


def problem_document(
    source: ProblemSource | Document, base: Path = Path(), depth: int = 0
) -> Document:
    """Return the problem's keys with those that it inherits. An experiment gives its problem."""
    if isinstance(source, Document):
        document = replace(source, data=dict(source.data))
    elif isinstance(source, Mapping):
        document = Document.of(source, "problem")
    else:
        path = find_yaml(source, "cases", base, "problem")
        document = read_yaml(path)
        if "problems" in document.data:
            message = "one problem is needed here. Give its name, or put it in a file of its own."
            raise document.error(("problems",), message)
        if "problem" in document.data:
            expected = ("objectives", "tolerance", "matpower")
            if unused := [key for key in expected if key in document.data]:
                notice(
                    f"{path}: only its problem is used here, and not its {listed(unused)}. "
                    "Use the command's flags for those."
                )
            return embedded_problem(document, depth=depth + 1)
        document.data.setdefault("name", path.stem)
    case = document.data.get("case")
    file = case.get("feeder") if isinstance(case, Mapping) else case
    if isinstance(file, str):
        document.data.setdefault("name", Path(file).stem)
    if document.data.get("extends") is None:
        return document
    parent = named_problem(document, ("extends",), depth + 1)
    is_changed = not set(document.data) <= _CHANGE_NOTHING
    skipped = [
        *_NOT_INHERITED,
        *(key for key in _KNOWN_COSTS if is_changed or key in document.data),
    ]
    if "scenarios" in document.data:
        skipped.append("former_scenarios")
    return document.merged_with(parent, skipped)


def embedded_problem(
    experiment: Document, key_path: KeyPath = ("problem",), depth: int = 0
) -> Document:
    """Return the problem that an experiment names or holds at this key path."""
    if isinstance(experiment.part(*key_path).data, Mapping):
        return problem_document(experiment.part(*key_path), depth=depth)
    return named_problem(experiment, key_path, depth)


def named_problem(document: Document, key_path: KeyPath, depth: int = 0) -> Document:
    if depth > _MAX_ANCESTORS:
        raise document.error(key_path, "these files refer to each other in a circle. Break it.")
    name = str(document.part(*key_path).data)
    with errors_located_at(document, key_path):
        find_yaml(name, "cases", document.folder, "problem")
    return problem_document(name, document.folder, depth)


def read_problem(document: Document, settings: MatpowerSettings) -> ProblemDefinition:
    """Read and check a problem, with every file that it names."""
    if "function" in document.data:
        return read_black_box(document, settings)
    refuse_enforced_q_limits(settings.options)
    expansions = {
        key: kind.with_files_read(document.data[key], document)
        for key, kind in EXPANSION_KINDS.items()
        if document.data.get(key) is not None
    }
    spec = validate(ProblemSpec, replace(document, data=document.data | expansions))
    folder = document.folder_of("case", "feeder")
    with errors_located_at(document, ("case",)):
        find_case(spec.case, settings, folder)
    case = load_case(spec.case, settings, folder)
    scenarios = read_scenario_key(document, spec, "scenarios")
    functions = {key: _user_functions(document, key) for key in ("terms", "limits")}
    definition = OpfProblem(scenarios, [], functions, settings, spec, case)
    for name, objective in spec.objectives.items():
        with errors_located_at(document, ("objectives", name, "sum")):
            objective.require_terms(definition.term_names)
    if len({column_key(name) for name in spec.objectives}) < len(spec.objectives):
        raise document.error(("objectives",), "two names differ only in case. Rename one.")
    with errors_located_at(document, ()):
        check_problem(definition)
    return replace(definition, references=_references(document, definition))


def _user_functions(document: Document, key: str) -> dict[str, UserFunction]:
    functions = {}
    for name, given in document.data.get(key, {}).items():
        with errors_located_at(document, (key, str(name))):
            functions[column_key(str(name))] = read_term(given, document.folder_of(key, str(name)))
    return functions


def choose(
    definition: ProblemDefinition, objective: str | None, scenarios: list[int | None]
) -> tuple[str, list[int]]:
    """Return the objective and scenarios for a command's arguments. None asks for the default."""
    try:
        name = definition.chosen_objective(objective)
        numbers = list(map(definition.chosen_scenario, scenarios))
    except ValueError as error:
        raise InputError(str(error)) from None
    check_objectives(definition, [name])
    return name, numbers


def read_sampling(source: ProblemSource, overrides: Mapping[str, Any]) -> Sampling:
    """Return the `sampling` of a problem, or of a file with no other key, with overrides."""
    document = problem_document(source)
    sampling = validate(ProblemSpec, replace(document, data={"case": ""} | document.data)).sampling
    if sampling is None:
        raise document.error(("sampling",), "this key is missing. Add it; see docs/yaml.md.")
    given = {key: value for key, value in overrides.items() if value is not None}
    return validate(Sampling, Document.of(sampling.model_dump() | given, "argument"))


def read_scenario_key(document: Document, spec: ProblemSpec, key: str) -> Scenarios:
    """Read the file that the problem names under `scenarios` or `former_scenarios`."""
    available = spec.scenario_columns
    if (file := getattr(spec, key)) is not None:
        path = find_data_file(document, (key,), file)
        return read_scenarios(path, list(available.values()))
    for label, name in available.items():
        message = "it names a column of the scenario file, and there is none. Add 'scenarios'."
        if columns := [column for each in spec.expansions for column in each.column_names()]:
            message = f"the profile has no column '{name}' of numbers. {suggest(name, columns)}"
        raise document.error(("generators", label, "available"), message)
    return BASE_CASE


def _references(document: Document, definition: OpfProblem) -> list[Reference]:
    spec = definition.spec
    references = []
    if spec.published:
        path = find_data_file(document, ("published", "costs"), spec.published.costs)
        scenarios = list(definition.scenarios)
        references += read_published(path, lambda name: definition.objective(name)[0], scenarios)
    for key in ("best_known", "lower_bound"):
        if isinstance(given := getattr(spec, key), str):
            references += read_known_costs(
                find_data_file(document, (key,), given), key, spec.objectives
            )
        elif given:
            if len(definition.scenarios) > 1:
                message = (
                    "each scenario has its own best cost. Name a CSV file with a row for each."
                )
                raise document.error((key,), message)
            for name, cost in given.items():
                with errors_located_at(document, (key, name)):
                    row = definition.objective(name)[0].lower(), min(definition.scenarios)
                references.append(Reference(*row, key, "", cost))
    return references
