"""YAML as plain data that remembers its lines.

Scalars follow YAML 1.2, so `1e5` is a number, and `no` and `1:30` are text.
"""

import re
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from matbridge.errors import InputError
from matbridge.files.text import MEGABYTE, NUMBER, read_text

MAX_BYTES = 2 * MEGABYTE
MAX_DEPTH = 20
MAX_VALUES = 200_000

KeyPath = tuple[str | int, ...]

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}\.000")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_WORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_TEXT_TAG = "tag:yaml.org,2002:str"
_QUOTE_PATHS = "Write a Windows path in single quotes, or with forward slashes."


class MaybeThousands(float):
    """Such as 50.000, which as a count may well mean fifty thousand."""


@dataclass
class Document:
    """Data, and for each place in it the file and line that it came from."""

    data: Any
    name: str
    folder: Path
    origins: dict[KeyPath, str] = field(default_factory=dict)
    prefix: KeyPath = ()
    inherited_folders: dict[KeyPath, Path] = field(default_factory=dict)

    @classmethod
    def of(cls, data: Mapping[str, Any], name: str) -> "Document":
        return cls(dict(data), name, Path())

    def part(self, *place: str | int) -> "Document":
        data = self.data
        for key in place:
            data = data[key]
        return Document(data, self.name, self.folder, self.origins, self.prefix + place)

    def folder_of(self, *place: str) -> Path:
        """Where a relative path under this key, or this key of that key, starts."""
        folders = self.inherited_folders
        return folders.get(place, folders.get(place[:1], self.folder))

    def over(self, parent: "Document", skipped: Collection[str]) -> "Document":
        """Laid over a parent: mappings are merged key by key, and anything else replaces."""
        inherited = {key: value for key, value in parent.data.items() if key not in skipped}
        start = len(parent.prefix)
        origins = {
            self.prefix + place[start:]: origin
            for place, origin in parent.origins.items()
            if len(place) > start and place[:start] == parent.prefix
        }
        folders: dict[KeyPath, Path] = {}
        for key, value in inherited.items():
            own = self.data.get(key, {})
            if key not in self.data:
                folders[key,] = parent.folder_of(key)
            if isinstance(value, Mapping) and isinstance(own, Mapping):
                folders |= {(key, k): parent.folder_of(key, k) for k in value if k not in own}
        data = _merged(inherited, self.data)
        return Document(data, self.name, self.folder, origins | self.origins, self.prefix, folders)

    def error(self, place: KeyPath, message: str) -> InputError:
        full = self.prefix + place
        known = (self.origins.get(full[:length]) for length in range(len(full), 0, -1))
        origin = next(filter(None, known), self.name)
        keys = ".".join(key for key in full if isinstance(key, str))
        return InputError(f"{origin}: {keys}: {message}" if keys else f"{origin}: {message}")


def _merged(below: Any, above: Any) -> Any:
    if not (isinstance(below, Mapping) and isinstance(above, Mapping)):
        return above
    merged = {str(key): value for key, value in below.items()}
    return merged | {str(key): _merged(merged.get(str(key)), above[key]) for key in above}


def read_yaml(path: Path) -> Document:
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")
    builder = _Builder(path, yaml.parse(text, yaml.SafeLoader))
    try:
        data = builder.document()
    except yaml.YAMLError as error:
        raise _syntax_error(path, text, error) from None
    if not isinstance(data, dict):
        raise InputError(f"{path}, line 1: expected lines of 'key: value'. See docs/yaml.md.")
    return Document(data, str(path), path.parent, builder.origins)


def _syntax_error(path: Path, text: str, error: yaml.YAMLError) -> InputError:
    if isinstance(error, yaml.MarkedYAMLError) and error.problem_mark:
        line = error.problem_mark.line + 1
        problem = str(error.problem)
        if error.context_mark and error.context_mark.line + 1 != line:
            problem += f" ({error.context} from line {error.context_mark.line + 1})"
    else:
        line = text.count("\n", 0, getattr(error, "position", 0)) + 1
        problem = "a control character"
    if "'\\t'" in problem:
        problem = "a tab character"
        remedy = "YAML allows only spaces here: replace the tab."
    elif "escape" in problem:
        remedy = _QUOTE_PATHS
    else:
        remedy = "Check the indentation, colons, brackets and quotes."
    return InputError(f"{path}, line {line}: {problem}. {remedy}")


def scalar(text: str) -> Any:
    """The value of an unquoted word."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    if _GROUPED.fullmatch(text):
        return MaybeThousands(text)
    return float(text) if NUMBER.fullmatch(text) else text


class _Builder:
    """Builds data from parser events, so no tag is ever constructed and aliases are counted."""

    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path = path
        self.events = events
        self.origins: dict[KeyPath, str] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def document(self) -> Any:
        documents: list[Any] = []
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                data = self._value(next(self.events), ())
                if data is not None and documents:
                    raise self._error(event, "a second YAML document. Keep one in each file.")
                documents += [] if data is None else [data]
        return documents[0] if documents else None

    def _origin(self, event: Any) -> str:
        return f"{self.path}, line {event.start_mark.line + 1}"

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._origin(event)}: {message}")

    def _value(self, event: Any, place: KeyPath) -> Any:
        if len(place) > MAX_DEPTH:
            raise self._error(event, f"nested deeper than {MAX_DEPTH} levels. Flatten it.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self._error(
                    event, f"*{event.anchor} has no anchor above it. Define it first."
                )
            value, size = self.anchors[event.anchor]
            self._count(event, size)
            return value
        if event.tag not in (None, _TEXT_TAG):
            raise self._error(event, f"the tag {event.tag} is not supported. Remove it.")
        before = self.count
        self._count(event, 1)
        if isinstance(event, yaml.ScalarEvent):
            value = self._scalar(event)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self._sequence(place)
        else:
            value = self._mapping(place)
        if event.anchor:
            self.anchors[event.anchor] = (value, self.count - before)
        return value

    def _count(self, event: Any, values: int) -> None:
        self.count += values
        if self.count > MAX_VALUES:
            message = f"more than {MAX_VALUES:,} values, aliases included. Shorten the file."
            raise self._error(event, message)

    def _scalar(self, event: Any) -> Any:
        if event.style == '"' and any(c < " " or c in "\x85\xa0\u2028\u2029" for c in event.value):
            message = f"a backslash in double quotes became a control character. {_QUOTE_PATHS}"
            raise self._error(event, message)
        return event.value if event.style or event.tag else scalar(event.value)

    def _sequence(self, place: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.origins[*place, len(items)] = self._origin(event)
            items.append(self._value(event, (*place, len(items))))
        return items

    def _mapping(self, place: KeyPath) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain word. Check the brackets.")
            key = event.value.strip()
            if key in items:
                first = self.origins[*place, key].rpartition(", ")[2]
                raise self._error(event, f"'{key}' is already set on {first}. Keep one of them.")
            self.origins[*place, key] = self._origin(event)
            items[key] = self._value(next(self.events), (*place, key))
        if isinstance(items.get("<<"), dict):
            items = items.pop("<<") | items
        return items
