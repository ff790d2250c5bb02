"""The reading of an experiment's `algorithms`: built-in ones, Python files and .m files."""

import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.plugins.m_call import check_call, usual_call
from matbridge.algorithms.plugins.m_plugin import MPlugin
from matbridge.algorithms.plugins.python_plugin import Plugin
from matbridge.algorithms.registry import ALGORITHMS, canonical_name
from matbridge.bridge.user_code import UserCode
from matbridge.errors import notice, suggest
from matbridge.experiment.planning.schema import ExperimentSpec
from matbridge.files.models import validate
from matbridge.files.text import MEGABYTE, find_file, read_text
from matbridge.files.yaml_reader import Document
from matbridge.problem.base.keys import errors_located_at

_PYTHON_FILE = re.compile(r"(.+\.py)(?::(\w+))?", re.IGNORECASE)
_M_FILE = re.compile(r".+\.m", re.IGNORECASE)
_DEFAULT_FUNCTION = "search"


def read_algorithms(document: Document, spec: ExperimentSpec) -> dict[str, Algorithm]:
    """Return the algorithms by label. A repeated name gets its parameters added to its label."""
    algorithms: dict[str, Algorithm] = {}
    is_list = isinstance(document.data["algorithms"], list | tuple)
    for index, item in enumerate(spec.algorithms):
        key_path = ("algorithms", index) if is_list else ("algorithms",)
        keys = dict(item) if isinstance(item, Mapping) else {"name": item}
        entry = replace(document, data=keys, prefix=key_path)
        name = keys.pop("name", None)
        label = keys.pop("label", None)
        if _M_FILE.fullmatch(str(keys.get("file", name))):
            name, algorithm = _read_m_plugin(entry, name, spec)
        elif "file" in keys or _PYTHON_FILE.fullmatch(str(name)):
            name, algorithm = _read_python_plugin(entry, name)
        else:
            name, algorithm = _read_built_in(entry, name, spec)
        if label is None and name in algorithms and keys:
            label = f"{name}({' '.join(f'{key}={value}' for key, value in keys.items())})"
        label = name if label is None else str(label).strip()
        _check_label(entry, label)
        if label in algorithms:
            raise entry.error((), f"'{label}' is listed twice. Give one of them a 'label'.")
        if spec.population < algorithm.min_population:
            message = f"{label} needs at least {algorithm.min_population}. Raise it."
            raise document.error(("population",), message)
        algorithms[label] = algorithm
    return algorithms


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
    for key in entry.data.keys() - {"call", "pareto", "T"}:
        message = (
            "a .m algorithm takes only 'call', 'T', 'pareto' and 'label'. "
            "Write its values into the call."
        )
        raise entry.error((key,), message)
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
    if complaint := check_call(code, call):
        raise entry.error(("call",) if call else (), complaint)
    call = (call or usual_call(code)).strip()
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


def _read_python_plugin(entry: Document, name: Any) -> tuple[str, Algorithm]:
    keys = entry.data
    file, name = _file_and_name(keys, name)
    match = _PYTHON_FILE.fullmatch(file)
    file, function = match.groups() if match else (file, None)
    if function and keys.get("function", function) != function:
        notice(f"':{function}' after {file} is not used, because the entry also has a 'function'.")
    function = str(keys.pop("function", function) or _DEFAULT_FUNCTION)
    path = _find_user_file(entry, file)
    try:
        parameters = json.loads(json.dumps(keys, allow_nan=False))
    except (TypeError, ValueError):
        raise entry.error((), "parameters must be finite numbers, text or lists. Fix it.") from None
    for key, value in parameters.items():
        if str(value).lower() in ("yes", "no", "on", "off"):
            raise entry.error((key,), f"'{value}' would arrive as text. Write true or false.")
    source = read_text(path, 10 * MEGABYTE)
    with errors_located_at(entry, ()):
        plugin = Plugin.read(path.resolve(), source, function, parameters)
    return str(name or (path.stem if function == _DEFAULT_FUNCTION else function)), plugin
