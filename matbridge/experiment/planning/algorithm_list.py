"""From the entries of an experiment's `algorithms` list to labelled algorithms."""

import json
import re
import unicodedata
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.plugins.m_call import misfit, usual_call
from matbridge.algorithms.plugins.m_plugin import MPlugin
from matbridge.algorithms.plugins.python_plugin import Plugin
from matbridge.algorithms.registry import ALGORITHMS, canonical_name
from matbridge.bridge.user_code import UserCode
from matbridge.errors import notice, suggest
from matbridge.experiment.planning.experiment_keys import ExperimentSpec
from matbridge.files.models import validate
from matbridge.files.text import MEGABYTE, find_file, read_text
from matbridge.files.yaml_reader import Document
from matbridge.problem.base.keys import errors_located_at

_PLUGIN = re.compile(r"(.+\.py)(?::(\w+))?", re.IGNORECASE)
_M_FILE = re.compile(r".+\.m", re.IGNORECASE)
_DEFAULT_FUNCTION = "search"


def read_algorithms(document: Document, spec: ExperimentSpec) -> dict[str, Algorithm]:
    algorithms: dict[str, Algorithm] = {}
    listed = isinstance(document.data["algorithms"], list | tuple)
    for index, entry in enumerate(spec.algorithms):
        place = ("algorithms", index) if listed else ("algorithms",)
        keys = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        part = replace(document, data=keys, prefix=place)
        name = keys.pop("name", None)
        label = keys.pop("label", None)
        if _M_FILE.fullmatch(str(keys.get("file", name))):
            name, algorithm = _m_file(part, name, spec)
        elif "file" in keys or _PLUGIN.fullmatch(str(name)):
            name, algorithm = _plugin(part, name)
        else:
            name, algorithm = _built_in(part, name, spec)
        if label is None and name in algorithms and keys:
            label = f"{name}({' '.join(f'{key}={value}' for key, value in keys.items())})"
        label = name if label is None else str(label).strip()
        _check_label(part, label)
        if label in algorithms:
            raise part.error((), f"'{label}' is listed twice. Give one of them a 'label'.")
        if spec.population < algorithm.least_population:
            message = f"{label} needs at least {algorithm.least_population}. Raise it."
            raise document.error(("population",), message)
        algorithms[label] = algorithm
    return algorithms


def _check_label(part: Document, label: str) -> None:
    """Accept any script's spaces and joiners, which `isprintable` alone would refuse."""
    visible = [c for c in label if unicodedata.category(c) not in ("Zs", "Cf")]
    if not visible:
        raise part.error(("label",), "it is empty. Write a short name.")
    for character in visible:
        if not character.isprintable():
            message = (
                f"it has a line break or another character that cannot be printed "
                f"(U+{ord(character):04X}). Write a short name."
            )
            raise part.error(("label",), message)
    if label == "scenario":
        raise part.error(("label",), "the report's tables have such a column. Choose another.")


def _built_in(part: Document, given: Any, spec: ExperimentSpec) -> tuple[str, Algorithm]:
    if given is None:
        raise part.error((), "this entry has no name. Write it like {name: deab, F: 0.7}.")
    name = canonical_name(str(given))
    if name not in ALGORITHMS:
        remedy = f"{suggest(name, ALGORITHMS)} For your own, write file.m or file.py:function."
        for file in (f"{given}.m", f"{given}.py"):
            if find_file(file, part.folder):
                remedy = f"Did you mean '{file}'?"
        raise part.error(("name",), f"'{given}' is no algorithm. {remedy}")
    kind = ALGORITHMS[name]
    spelling = {field.lower(): field for field in kind.model_fields}
    keys = {spelling.get(str(key).lower(), key): value for key, value in part.data.items()}
    if len(keys) < len(part.data):
        raise part.error((), "a parameter is set twice, in different case. Keep one.")
    defaults = {"updating": spec.updating} if "updating" in kind.model_fields else {}
    return name, validate(kind, replace(part, data=defaults | keys))


def _own_file(part: Document, file: str) -> Path:
    path = find_file(file, part.folder)
    if path is None:
        message = f"there is no file '{file}' in {part.folder.resolve()}. Correct the path."
        raise part.error(("file",), message)
    return path


def _file_and_name(keys: dict[str, Any], name: Any) -> tuple[str, Any]:
    return (str(keys.pop("file")), name) if "file" in keys else (str(name), None)


def _m_file(part: Document, name: Any, spec: ExperimentSpec) -> tuple[str, Algorithm]:
    file, name = _file_and_name(part.data, name)
    call = part.data.get("call")
    for key in part.data.keys() - {"call"}:
        message = "a .m algorithm takes only 'call' and 'label'. Write its values into the call."
        raise part.error((key,), message)
    if not isinstance(call, str | None):
        raise part.error(("call",), 'expected text. Write it in quotes, as "PSO(N, T, ...)".')
    path = _own_file(part, file)
    with errors_located_at(part, ()):
        code = UserCode.read(path, call or "")
    if complaint := misfit(code, call):
        raise part.error(("call",) if call else (), complaint)
    call = (call or usual_call(code)).strip()
    plugin = MPlugin(code=code, call=call, matlab_random=spec.random == "matlab")
    return str(name or code.function), plugin


def _plugin(part: Document, name: Any) -> tuple[str, Algorithm]:
    keys = part.data
    file, name = _file_and_name(keys, name)
    named = _PLUGIN.fullmatch(file)
    file, function = named.groups() if named else (file, None)
    if function and keys.get("function", function) != function:
        notice(f"':{function}' after {file} is not used, because the entry also has a 'function'.")
    function = str(keys.pop("function", function) or _DEFAULT_FUNCTION)
    path = _own_file(part, file)
    try:
        parameters = json.loads(json.dumps(keys, allow_nan=False))
    except (TypeError, ValueError):
        raise part.error((), "parameters must be finite numbers, text or lists. Fix it.") from None
    for key, value in parameters.items():
        if str(value).lower() in ("yes", "no", "on", "off"):
            raise part.error((key,), f"'{value}' would arrive as text. Write true or false.")
    source = read_text(path, 10 * MEGABYTE)
    with errors_located_at(part, ()):
        plugin = Plugin.read(path.resolve(), source, function, parameters)
    return str(name or (path.stem if function == _DEFAULT_FUNCTION else function)), plugin
