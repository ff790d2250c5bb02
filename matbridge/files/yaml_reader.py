"""Reading YAML as plain data, with the line of each key for error messages.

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
"""The keys and list indices that lead to a value, such as ("controls", 0, "bounds")."""

_INTEGER = re.compile(r"[-+]?[0-9]{1,100}")
_MAYBE_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")
_NOT_FINITE = re.compile(r"[-+]?\.(inf|nan)", re.IGNORECASE)
_KEYWORDS = {"": None, "~": None, "null": None, "true": True, "false": False}
_TEXT_TAG = "tag:yaml.org,2002:str"
_QUOTE_PATHS = "Write a Windows path in single quotes, or with forward slashes."


class MaybeThousands(float):
    """A number such as 50.000. As a count, it may mean either fifty or fifty thousand."""


@dataclass
class Document:
    """Data from a YAML file or from Python, with the file and line of each key."""

    data: Any
    name: str
    """The name of the source, for a message about a key whose line is not known."""
    folder: Path
    """The folder from which relative paths start."""
    origins: dict[KeyPath, str] = field(default_factory=dict)
    """The file and line of each key path, as text for a message."""
    prefix: KeyPath = ()
    """The key path of `data`, if the document is only a part of its file."""
    inherited_folders: dict[KeyPath, Path] = field(default_factory=dict)
    """The folder for relative paths under each key that comes from a parent document."""

    @classmethod
    def of(cls, data: Mapping[str, Any], name: str) -> "Document":
        """Return a document for data that come from no file. Messages call it `name`."""
        return cls(dict(data), name, Path())

    def part(self, *key_path: str | int) -> "Document":
        """Return the value at this key path as a document."""
        data = self.data
        for key in key_path:
            data = data[key]
        return Document(data, self.name, self.folder, self.origins, self.prefix + key_path)

    def folder_of(self, *key_path: str) -> Path:
        """Return the folder from which a relative path starts, under a path of one or two keys."""
        folders = self.inherited_folders
        return folders.get(key_path, folders.get(key_path[:1], self.folder))

    def merged_with(self, parent: "Document", skipped: Collection[str]) -> "Document":
        """Return this document merged with a parent, whose `skipped` keys are not inherited.

        Mappings are merged key by key. Any other value replaces that of the parent.
        """
        inherited = {key: value for key, value in parent.data.items() if key not in skipped}
        start = len(parent.prefix)
        origins = {
            self.prefix + key_path[start:]: origin
            for key_path, origin in parent.origins.items()
            if len(key_path) > start and key_path[:start] == parent.prefix
        }
        folders: dict[KeyPath, Path] = {}
        for key, value in inherited.items():
            override = self.data.get(key, {})
            if key not in self.data:
                folders[(key,)] = parent.folder_of(key)
            if isinstance(value, Mapping) and isinstance(override, Mapping):
                folders |= {(key, k): parent.folder_of(key, k) for k in value if k not in override}
        data = _merged(inherited, self.data)
        return Document(data, self.name, self.folder, origins | self.origins, self.prefix, folders)

    def error(self, key_path: KeyPath, message: str) -> InputError:
        """Return an error whose message starts with the file, the line and the keys."""
        full_path = self.prefix + key_path
        known = (self.origins.get(full_path[:length]) for length in range(len(full_path), 0, -1))
        origin = next(filter(None, known), self.name)
        keys = ".".join(key for key in full_path if isinstance(key, str))
        return InputError(f"{origin}: {keys}: {message}" if keys else f"{origin}: {message}")


def _merged(parent: Any, override: Any) -> Any:
    if not (isinstance(parent, Mapping) and isinstance(override, Mapping)):
        return override
    merged = {str(key): value for key, value in parent.items()}
    return merged | {str(key): _merged(merged.get(str(key)), override[key]) for key in override}


def read_yaml(path: Path) -> Document:
    text = read_text(path, MAX_BYTES).replace("\xa0", " ")
    builder = _DataBuilder(path, yaml.parse(text, yaml.SafeLoader))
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
    """Return the value of an unquoted YAML scalar: None, a boolean, a number or text."""
    if text.lower() in _KEYWORDS:
        return _KEYWORDS[text.lower()]
    if _INTEGER.fullmatch(text):
        return int(text)
    if _NOT_FINITE.fullmatch(text):
        return float(text.replace(".", ""))
    if _MAYBE_THOUSANDS.fullmatch(text):
        return MaybeThousands(text)
    return float(text) if NUMBER.fullmatch(text) else text


class _DataBuilder:
    """A builder of data from the events of PyYAML's parser.

    Unlike PyYAML's loaders, it never constructs an object from a tag. It also counts the values
    behind each alias, so that a small file cannot expand without limit.
    """

    def __init__(self, path: Path, events: Iterator[Any]) -> None:
        self.path = path
        self.events = events
        self.origins: dict[KeyPath, str] = {}
        self.anchors: dict[str, tuple[Any, int]] = {}
        self.count = 0

    def document(self) -> Any:
        document = None
        for event in self.events:
            if isinstance(event, yaml.DocumentStartEvent):
                data = self._value(next(self.events), ())
                if document is None:
                    document = data
                elif data is not None:
                    raise self._error(event, "a second YAML document. Keep one in each file.")
        return document

    def _origin(self, event: Any) -> str:
        return f"{self.path}, line {event.start_mark.line + 1}"

    def _error(self, event: Any, message: str) -> InputError:
        return InputError(f"{self._origin(event)}: {message}")

    def _value(self, event: Any, key_path: KeyPath) -> Any:
        if len(key_path) > MAX_DEPTH:
            raise self._error(event, f"nested deeper than {MAX_DEPTH} levels. Flatten it.")
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                message = f"*{event.anchor} has no anchor above it. Define it first."
                raise self._error(event, message)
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
            value = self._sequence(key_path)
        else:
            value = self._mapping(key_path)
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

    def _sequence(self, key_path: KeyPath) -> list[Any]:
        items: list[Any] = []
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            self.origins[*key_path, len(items)] = self._origin(event)
            items.append(self._value(event, (*key_path, len(items))))
        return items

    def _mapping(self, key_path: KeyPath) -> dict[str, Any]:
        items: dict[str, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self._error(event, "a key must be a plain word. Check the brackets.")
            key = event.value.strip()
            if key in items:
                first = self.origins[*key_path, key].rpartition(", ")[2]
                raise self._error(event, f"'{key}' is already set on {first}. Keep one of them.")
            self.origins[*key_path, key] = self._origin(event)
            items[key] = self._value(next(self.events), (*key_path, key))
        if isinstance(items.get("<<"), dict):
            items = items.pop("<<") | items
        return items
