"""The reading of an experiment's `algorithms`: built-in ones, Python files and .m files."""

import itertools
import json
import math
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.plugins.m_call import check_call, usual_call, with_parameter
from matbridge.algorithms.plugins.m_plugin import MPlugin
from matbridge.algorithms.plugins.python_plugin import Plugin, parameter_names
from matbridge.algorithms.registry import ALGORITHMS, canonical_name
from matbridge.bridge.user_code import UserCode
from matbridge.errors import notice, suggest
from matbridge.experiment.planning.schema import ExperimentSpec, Population
from matbridge.files.models import SpecModel, validate
from matbridge.files.text import MEGABYTE, find_file, read_text
from matbridge.files.yaml_reader import Document
from matbridge.problem.base.keys import errors_located_at

_PYTHON_FILE = re.compile(r"(.+\.py)(?::(\w+))?", re.IGNORECASE)
_M_FILE = re.compile(r".+\.m", re.IGNORECASE)
_DEFAULT_FUNCTION = "search"
_MAX_SWEPT_ENTRIES = 1000
_MAX_SOURCE_BYTES = 10 * MEGABYTE


class _EntryPopulation(SpecModel):
    population: Population


def read_algorithms(
    document: Document, spec: ExperimentSpec
) -> tuple[dict[str, Algorithm], dict[str, int]]:
    """Return the algorithms by label, and the populations that differ from the experiment's.

    A label is followed by the values of a sweep. A repeated name is followed by all its parameters.
    """
    algorithms: dict[str, Algorithm] = {}
    populations = {}
    for entry, swept in _entries(document, spec):
        keys = entry.data
        given_label = keys.pop("label", None)
        name, algorithm = _read_algorithm(replace(entry, data=dict(keys)), spec)
        label = name if given_label is None else str(given_label).strip()
        _check_label(entry, label)
        label = _with_values(label, {key: keys[key] for key in swept})
        if given_label is None and label in algorithms:
            unnamed = ("name", "file", "function")
            label = _with_values(name, {k: v for k, v in keys.items() if k not in unnamed})
        _check_label(entry, label)
        if label in algorithms:
            raise entry.error((), f"'{label}' is listed twice. Give one of them a 'label'.")
        algorithms[label] = algorithm
        is_argument = isinstance(algorithm, Plugin) and "population" in algorithm.parameters
        population = spec.population
        source = document
        if "population" in keys and not is_argument:
            source = replace(entry, data={"population": keys["population"]})
            population = validate(_EntryPopulation, source).population
        if population < algorithm.min_population:
            message = f"{label} needs at least {algorithm.min_population}. Raise it."
            raise source.error(("population",), message)
        if population != spec.population:
            populations[label] = population
    return algorithms, populations


def _entries(document: Document, spec: ExperimentSpec) -> list[tuple[Document, list[str]]]:
    """Return an entry for each combination of a sweep's values, with the names that were swept."""
    entries: list[tuple[Document, list[str]]] = []
    is_list = isinstance(document.data["algorithms"], list | tuple)
    for index, item in enumerate(spec.algorithms):
        key_path = ("algorithms", index) if is_list else ("algorithms",)
        keys = dict(item) if isinstance(item, Mapping) else {"name": item}
        entry = replace(document, data=keys, prefix=key_path)
        sweep = _take_sweep(entry)
        count = math.prod(map(len, sweep.values()))
        if sweep and len(entries) + count > _MAX_SWEPT_ENTRIES:
            message = (
                f"it has {count:,} combinations, and an experiment with sweeps can have "
                f"{_MAX_SWEPT_ENTRIES:,} entries. Use fewer values, or one parameter at a time."
            )
            raise entry.error(("sweep",), message)
        # An error in a swept value points at the line of its list.
        lines = {(*key_path, key): entry.origins.get((*key_path, "sweep", key)) for key in sweep}
        origins = entry.origins | {path: line for path, line in lines.items() if line}
        for values in itertools.product(*sweep.values()):
            data = keys | dict(zip(sweep, values, strict=True))
            entries.append((replace(entry, data=data, origins=origins), list(sweep)))
    return entries


def _take_sweep(entry: Document) -> dict[str, list[Any]]:
    """Remove the key `sweep` from an entry, and return its values by parameter."""
    keys = entry.data
    if "sweep" not in keys:
        return {}
    is_sweep = isinstance(keys["sweep"], Mapping) and keys["sweep"]
    if _is_python(keys):
        path, function, _ = _python_function(replace(entry, data=dict(keys)), keys.get("name"))
        with errors_located_at(entry, ()):
            parameters = parameter_names(
                path.resolve(), read_text(path, _MAX_SOURCE_BYTES), function
            )
        if "sweep" in parameters or not is_sweep:  # It is an argument of the user's function.
            return {}
    if not is_sweep:
        raise entry.error(("sweep",), "expected lists of values. Write it like {F: [0.5, 0.8]}.")
    sweep = {}
    for key, given in keys.pop("sweep").items():
        values = given.tolist() if isinstance(given, np.ndarray) else given
        values = list(values) if isinstance(values, list | tuple | range) else []
        message = None
        if key in ("name", "label", "file", "sweep"):
            message = "this is no parameter. Write an entry for each of its values."
        elif key in keys:
            message = "it also has a fixed value in this entry. Keep one of the two."
        elif not values:
            message = "expected a list of values. Write it like [0.5, 0.8]."
        elif len(set(map(repr, values))) < len(values):
            message = "a value is listed twice. Remove one."
        if message:
            raise entry.error(("sweep", str(key)), message)
        sweep[str(key)] = values
    return sweep


def _with_values(name: str, values: Mapping[str, Any]) -> str:
    """Return a label such as deab(F=0.5 population=30)."""
    pairs = " ".join(f"{key}={value}" for key, value in values.items())
    return f"{name}({pairs})" if values else name


def _is_matlab(keys: Mapping[str, Any]) -> bool:
    return bool(_M_FILE.fullmatch(str(keys.get("file", keys.get("name")))))


def _is_python(keys: Mapping[str, Any]) -> bool:
    names_file = "file" in keys or _PYTHON_FILE.fullmatch(str(keys.get("name")))
    return bool(names_file) and not _is_matlab(keys)


def _read_algorithm(entry: Document, spec: ExperimentSpec) -> tuple[str, Algorithm]:
    """Return an entry's name and its algorithm. The entry's keys are modified."""
    keys = entry.data
    if _is_python(keys):
        return _read_python_plugin(entry, keys.pop("name", None))
    keys.pop("population", None)
    read = _read_m_plugin if _is_matlab(keys) else _read_built_in
    return read(entry, keys.pop("name", None), spec)


def _check_label(entry: Document, label: str) -> None:
    """Refuse a label that is empty, reserved or unprintable.

    The spaces and joiners of any script are accepted, although `isprintable` refuses them.
    """
    visible = [c for c in label if unicodedata.category(c) not in ("Zs", "Cf")]
    if not visible:
        raise entry.error(("label",), "it is empty. Write a short name.")
    for character in visible:
        if not character.isprintable():
            message = (
                f"it has a line break or another character that cannot be printed "
                f"(U+{ord(character):04X}). Write a short name."
            )
            raise entry.error(("label",), message)
    if label == "scenario":
        raise entry.error(("label",), "the report's tables have such a column. Choose another.")


def _read_built_in(entry: Document, given: Any, spec: ExperimentSpec) -> tuple[str, Algorithm]:
    if given is None:
        raise entry.error((), "this entry has no name. Write it like {name: deab, F: 0.7}.")
    name = canonical_name(str(given))
    if name not in ALGORITHMS:
        remedy = f"{suggest(name, ALGORITHMS)} For your own, write file.m or file.py:function."
        for file in (f"{given}.m", f"{given}.py"):
            if find_file(file, entry.folder):
                remedy = f"Did you mean '{file}'?"
        raise entry.error(("name",), f"'{given}' is no algorithm. {remedy}")
    algorithm_class = ALGORITHMS[name]
    spelling = {field.lower(): field for field in algorithm_class.model_fields}
    keys = {spelling.get(str(key).lower(), key): value for key, value in entry.data.items()}
    if len(keys) < len(entry.data):
        raise entry.error((), "a parameter is set twice, in different case. Keep one.")
    defaults = {"updating": spec.updating} if "updating" in algorithm_class.model_fields else {}
    return name, validate(algorithm_class, replace(entry, data=defaults | keys))


def _find_user_file(entry: Document, file: str) -> Path:
    path = find_file(file, entry.folder)
    if path is None:
        message = f"there is no file '{file}' in {entry.folder.resolve()}. Correct the path."
        raise entry.error(("file",), message)
    return path


def _file_and_name(keys: dict[str, Any], name: Any) -> tuple[str, Any]:
    """Return an entry's file and name. Without the key `file`, its name is the file."""
    return (str(keys.pop("file")), name) if "file" in keys else (str(name), None)


def _read_m_plugin(entry: Document, name: Any, spec: ExperimentSpec) -> tuple[str, Algorithm]:
    file, name = _file_and_name(entry.data, name)
    call = entry.data.get("call")
    parameters = {k: v for k, v in entry.data.items() if k not in ("call", "pareto", "T")}
    if not isinstance(pareto := entry.data.get("pareto", False), bool):
        raise entry.error(("pareto",), "expected true or false. Write one of them.")
    iterations = entry.data.get("T")
    if str(iterations).strip().lower() == "fit":
        iterations = "fit"
    elif iterations is not None and (type(iterations) is not int or iterations < 1):
        raise entry.error(("T",), "expected fit, or a number of iterations. Write one of them.")
    if not isinstance(call, str | None):
        raise entry.error(("call",), 'expected text. Write it in quotes, as "PSO(N, T, ...)".')
    path = _find_user_file(entry, file)
    with errors_located_at(entry, ()):
        code = UserCode.read(path, call or "")
    if complaint := check_call(code, call, parameters):
        raise entry.error(("call",) if call else (), complaint)
    call = (call or usual_call(code, parameters)).strip()
    for key, value in reversed(parameters.items()):
        with errors_located_at(entry, (key,)):
            call = with_parameter(call, str(key), value)
    if iterations and not re.search(r"\bT\b", call):
        raise entry.error(("T",), "the call does not use T. Write T for its iterations.")
    plugin = MPlugin(
        code=code,
        call=call,
        matlab_random=spec.random == "matlab",
        pareto=pareto,
        iterations=iterations,
    )
    return str(name or code.function), plugin


def _python_function(entry: Document, name: Any) -> tuple[Path, str, Any]:
    """Remove the keys that name a Python function. Return its file, itself and the entry's name."""
    keys = entry.data
    file, name = _file_and_name(keys, name)
    match = _PYTHON_FILE.fullmatch(file)
    file, function = match.groups() if match else (file, None)
    if function and keys.get("function", function) != function:
        notice(f"':{function}' after {file} is not used, because the entry also has a 'function'.")
    function = str(keys.pop("function", function) or _DEFAULT_FUNCTION)
    return _find_user_file(entry, file), function, name


def _read_python_plugin(entry: Document, name: Any) -> tuple[str, Algorithm]:
    path, function, name = _python_function(entry, name)
    try:
        parameters = json.loads(json.dumps(entry.data, allow_nan=False))
    except (TypeError, ValueError):
        raise entry.error((), "parameters must be finite numbers, text or lists. Fix it.") from None
    for key, value in parameters.items():
        if str(value).lower() in ("yes", "no", "on", "off"):
            raise entry.error((key,), f"'{value}' would arrive as text. Write true or false.")
    source = read_text(path, _MAX_SOURCE_BYTES)
    with errors_located_at(entry, ()):
        plugin = Plugin.read(path.resolve(), source, function, parameters)
    return str(name or (path.stem if function == _DEFAULT_FUNCTION else function)), plugin
