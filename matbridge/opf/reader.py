"""Reading a problem from a shipped name, a file or a mapping."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from matbridge.bridge.settings import MatpowerSettings
from matbridge.errors import InputError, listed, notice
from matbridge.files.csv_reader import column_key
from matbridge.files.models import validate
from matbridge.files.shipped import find_yaml, shipped_folder
from matbridge.files.text import find_file
from matbridge.files.yaml_reader import Document, Place, read_yaml
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.grid.load import find_case, load_case
from matbridge.opf.definition import Definition
from matbridge.opf.formulation import Formulation
from matbridge.opf.references import Reference, read_best_known, read_published
from matbridge.opf.sampling import Sampling
from matbridge.opf.scenarios import BASE_CASE, Scenarios, read_scenarios
from matbridge.opf.spec import ProblemSpec, SpecError

ProblemSource = str | Path | Mapping[str, Any]

# Results of the parent problem say nothing about a changed one.
_NOT_INHERITED = ("name", "published", "best_known")
_MAX_ANCESTORS = 20


def problem_document(
    source: ProblemSource | Document, base: Path = Path(), depth: int = 0
) -> Document:
    """The problem's keys, with those that it inherits. An experiment file gives its problem."""
    if isinstance(source, Document):
        document = source
    elif isinstance(source, Mapping):
        document = Document.of(source, "problem")
    else:
        path = find_yaml(source, "cases", base, "problem")
        document = read_yaml(path)
        if "problem" in document.data:
            return embedded_problem(document, depth + 1)
        document.data.setdefault("name", path.stem)
    if document.data.get("extends") is None:
        return document
    parent = _named_problem(document, "extends", depth + 1)
    return document.over(parent, skipped=_NOT_INHERITED)


def embedded_problem(experiment: Document, depth: int = 0) -> Document:
    if isinstance(experiment.data["problem"], Mapping):
        return problem_document(experiment.part("problem"), depth=depth)
    return _named_problem(experiment, "problem", depth)


def _named_problem(document: Document, key: str, depth: int) -> Document:
    if depth > _MAX_ANCESTORS:
        raise document.error((key,), "these files refer to each other in a circle. Break it.")
    name = str(document.data[key])
    with blamed_on(document, (key,)):
        find_yaml(name, "cases", document.folder, "problem")
    return problem_document(name, document.folder, depth)


@contextmanager
def blamed_on(
    document: Document, place: Place, kinds: tuple[type[Exception], ...] = (InputError, ValueError)
) -> Iterator[None]:
    """Give an error from inside the file and line of the key that caused it."""
    try:
        yield
    except SpecError as error:
        raise document.error(error.place, str(error)) from None
    except kinds as error:
        raise document.error(place, str(error)) from None


def read_problem(document: Document, settings: MatpowerSettings) -> Definition:
    spec = validate(ProblemSpec, document)
    folder = document.folder_of("case")
    with blamed_on(document, ("case",)):
        find_case(spec.case, settings, folder)
    case = load_case(spec.case, settings, folder)
    scenarios = _scenarios(document, spec)
    definition = Definition(spec, case, scenarios, _references(document, spec))
    if len({column_key(name) for name in spec.objectives}) < len(spec.objectives):
        raise document.error(("objectives",), "two names differ only in case. Rename one.")
    with blamed_on(document, ()):
        formulation = Formulation(definition, [], next(iter(scenarios)))
    _check_limits(document, formulation)
    _announce_ignored(case)
    return definition


def read_sampling(source: ProblemSource, overrides: Mapping[str, Any]) -> Sampling:
    """From a problem, or from a file with nothing else. An override of None is not set."""
    document = problem_document(source)
    sampling = validate(ProblemSpec, replace(document, data={"case": ""} | document.data)).sampling
    if sampling is None:
        raise document.error(("sampling",), "this key is missing. Add it; see docs/yaml.md.")
    given = {key: value for key, value in overrides.items() if value is not None}
    return validate(Sampling, Document.of(sampling.model_dump() | given, "argument"))


def _file(document: Document, place: tuple[str, ...], name: str) -> Path:
    folder = document.folder_of(place[0])
    path = find_file(name, folder) or find_file(name, shipped_folder("cases"))
    if path is None:
        message = f"there is no file '{name}' in {folder.resolve()}. Paths start at the YAML file."
        raise document.error(place, message)
    return path


def _scenarios(document: Document, spec: ProblemSpec) -> Scenarios:
    available = {label: g.available for label, g in spec.generators.items() if g.available}
    if spec.scenarios is not None:
        path = _file(document, ("scenarios",), spec.scenarios)
        return read_scenarios(path, [column_key(name) for name in available.values()])
    for label in available:
        message = "it names a column of the scenario file, and there is none. Add 'scenarios'."
        raise document.error(("generators", label, "available"), message)
    return BASE_CASE


def _references(document: Document, spec: ProblemSpec) -> list[Reference]:
    references = []
    if spec.published:
        references += read_published(_file(document, ("published", "costs"), spec.published.costs))
    if isinstance(spec.best_known, str):
        path = _file(document, ("best_known",), spec.best_known)
        references += read_best_known(path, spec.objectives)
    elif spec.best_known:
        known = spec.best_known.items()
        references += [Reference(name.lower(), 1, "best_known", "", cost) for name, cost in known]
    return references


def _check_limits(document: Document, formulation: Formulation) -> None:
    limits = formulation.limits
    reversed_limits = (limits.lower > limits.upper)[:, 0].astype(float)
    for violation in limits.violations(reversed_limits):
        quantity = violation.limit.rpartition(" above ")[0]
        message = f"the lower limit on {quantity} is above the upper one. Correct the case."
        raise document.error(("case",), message)


def _announce_ignored(case: Case) -> None:
    angles = case.branch[:, [c.ANGMIN, c.ANGMAX]]
    ignored = {
        "branch angle limits": ((angles != 0) & (np.abs(angles) < 360)).any(),
        "costs of reactive power": case.gencost is not None and len(case.gencost) > len(case.gen),
        "capability curves": case.gen[:, c.PMIN + 1 : c.PMIN + 7].any(),
        "power factors of dispatchable loads": (
            (case.gen[:, c.PMIN] < 0) & (case.gen[:, c.PMAX] == 0)
        ).any(),
    }
    if any(ignored.values()):
        names = listed(name for name, present in ignored.items() if present)
        notice(f"{case.name}: the problem does not use the case's {names}.")
