"""A user's .m file and the files that it needs, as plain data that can be stored or sent.

`UserCode.read(path)` collects the files, and runs nothing. `model_dump()` gives JSON, so a worker
needs no access to the user's folder. `digests()` shows whether a file was edited. `user_session.py`
runs the code.

A function, data file or subfolder is collected if the main file names it, or if another collected
.m file does. No other file is copied. So an edit cannot change a result without being noticed, and
two algorithms can share a folder.
"""

import base64
import contextlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from pathlib import Path, PurePosixPath

from matbridge.bridge.m_source import Signature, signature, string_literals, without_comments
from matbridge.bridge.translation.translator import Translation, translate
from matbridge.errors import InputError, notice
from matbridge.files.models import SpecModel
from matbridge.files.text import (
    MEGABYTE,
    read_bytes,
    read_text,
    relative_name,
    short_digest,
    write_files,
)

_MAX_BYTES = 100 * MEGABYTE
_LONG_AGO = 1e9  # seconds since 1970
_FUNCTION_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_FUNCTION_FILES = (".m", ".mex", ".oct")
# As in `load data.txt`, a path need not be in quotes.
_COMMAND = re.compile(r"\b(?:load|addpath|cd|run)[ \t]+([\w.][\w./\\ -]*)")
# This finds the prefix of a name that is built at run time, as in ['F', num2str(k)] or 'M_%d.txt'.
_NAME_PREFIX = re.compile(r"""(?:\[|sprintf\(|strcat\()\s*['"]([\w./\\-]+)(?:%[\w%.]*)?['"]""")
_TAKES_NAMES = re.compile(r"\b(f?eval|str2func|run|load|fopen|importdata|\w+read|read\w+)\b")
# A file of these types is not collected merely because its name has such a prefix.
_UNRELATED_SUFFIXES = (".yaml", ".yml", ".py", ".pdf", ".png", ".fig", ".asv", ".zip")


class UserCode(SpecModel):
    """A main .m file, with the functions and data files that it needs."""

    folder: str
    """The folder from which the code was read. Only messages use it, because a copy is run."""
    file: str
    """The name of the main .m file."""
    sources: dict[str, str]
    """The text of each .m file, by its path from the folder."""
    data: dict[str, str]
    """The contents of each other file, in base64."""

    @classmethod
    def read(cls, path: Path, also: str = "") -> "UserCode":
        """Read a .m file and the files that it needs.

        `also` is further code that may name files, such as the call that will be made.
        """
        if not _FUNCTION_NAME.fullmatch(path.stem) or path.suffix != ".m":
            name = re.sub(r"\W+", "_", path.stem, flags=re.ASCII).strip("_0123456789") or "mine"
            raise InputError(f"{path}: Octave cannot call a file of this name. Rename it {name}.m.")
        return cls.collect(path, read_text(path, _MAX_BYTES), also)

    @classmethod
    def collect(cls, path: Path, text: str, also: str = "") -> "UserCode":
        """Collect the files that `text` needs, and give a notice for text that may be misread."""
        code = cls._with_dependencies(path.parent.resolve() / path.name, text, also)
        for name, translation in code.translations().items():
            file = Path(os.path.normpath(Path(code.folder, name)))
            if line := translation.ambiguous_line:
                notice(
                    f"{file}, line {line}: text in double quotes counts as one string, as in "
                    "MATLAB. If you wrote the file for Octave, add a comment that starts with #."
                )
            if not without_comments(code.sources[name]).isascii() and _is_legacy_text(file):
                notice(
                    f"{file} is not in UTF-8, so its text was read as Windows-1252, which garbles "
                    "other alphabets. Save it as UTF-8."
                )
        return code

    @classmethod
    def _with_dependencies(cls, path: Path, text: str, also: str) -> "UserCode":
        """Add the files that the code names, and repeat until no new file is found."""
        folder = path.parent
        sources = {path.name: text}
        data: dict[str, str] = {}
        while True:
            code = "\n".join(map(without_comments, [also, *sources.values()]))
            named = {relative_name(file, folder): file for file in _named_files(code, folder)}
            new = sorted(named.keys() - sources.keys() - data.keys())
            if not new:
                return cls(folder=str(folder), file=path.name, sources=sources, data=data)
            for key in new:
                if key.endswith(".m"):
                    sources[key] = read_text(named[key], _MAX_BYTES)
                else:
                    data[key] = base64.b64encode(read_bytes(named[key], _MAX_BYTES)).decode()

    @property
    def function(self) -> str:
        """Return the name to call. Octave uses the file's name, not that in the `function` line."""
        return self.file.removesuffix(".m")

    @property
    def path(self) -> str:
        return str(Path(self.folder, self.file))

    def signature(self) -> Signature | None:
        """Return the signature of the main file, or None if that file is a script."""
        return signature(self.sources[self.file])

    def digests(self) -> dict[str, str]:
        """Return a digest of each file. Line endings and the folder's location do not change it."""
        files = sorted((self.sources | self.data).items())
        return {name: short_digest(text.encode()) for name, text in files}

    @cached_property
    def identity(self) -> str:
        """Return a text that is the same only for the same files in the same folder."""
        return f"{self.path} {self.digests()}"

    @property
    def functions(self) -> frozenset[str]:
        """Return the names of the user's .m files, without folders and extensions."""
        return frozenset(Path(name).stem for name in self.sources)

    def translations(self) -> dict[str, Translation]:
        """Return each .m file as Octave needs it to give MATLAB's results."""
        return {name: translate(text, self.functions) for name, text in self.sources.items()}

    def translated_files(self) -> list[str]:
        """Return the .m files that the translation changes."""
        return [name for name, new in self.translations().items() if new.text != self.sources[name]]

    def contents(self) -> dict[str, bytes]:
        """Return each file as the user wrote it."""
        sources = {name: text.encode() for name, text in self.sources.items()}
        return sources | {name: base64.b64decode(text) for name, text in self.data.items()}

    def unpack(self, scratch: Path) -> Path:
        """Replace all files under `scratch` by the translated files, and return their folder."""
        translated = {name: new.text.encode() for name, new in self.translations().items()}
        contents = self.contents() | translated
        levels = max(PurePosixPath(name).parts.count("..") for name in contents)
        # The folder is nested deeply enough for files such as ../data.txt to stay in `scratch`.
        home = scratch.joinpath(*["folder"] * (levels + 1))
        for leftover in filter(Path.is_file, scratch.rglob("*")):
            with contextlib.suppress(PermissionError):  # Windows locks a file that is still open.
                leftover.unlink()
        write_files(contents, home)
        for name in contents:  # `loadcase.m` would not remember a file that has only just changed.
            os.utime(home / name, (_LONG_AGO, _LONG_AGO))
        return home


def _is_legacy_text(file: Path) -> bool:
    """Tell whether the file is in a code page, such as GBK, and not in UTF-8 or UTF-16."""
    data = read_bytes(file, _MAX_BYTES)
    return b"\0" not in data and data.decode(errors="ignore").encode() != data


def _named_files(code: str, home: Path) -> Iterator[Path]:
    """Yield the files in and around the folder `home` that the code may use.

    This is our own heuristic. It compares file names with the words and strings of the code.
    """
    words = set(re.findall(r"\w+", code))
    unquoted = [word for argument in _COMMAND.findall(code) for word in argument.split()]
    texts = {text.replace("\\", "/") for text in (*string_literals(code), *unquoted)}
    spellings = defaultdict(list)
    for name in {part for text in texts for part in text.split("/")}:
        for spelling in (name, f"{name}.mat"):
            spellings[spelling.casefold()].append(spelling)
    prefixes = _name_prefixes(code)
    # If the code has a path such as ../../data.txt, the folder two levels up is searched too.
    levels_up = {len(re.findall(r"(?:^|(?<=/))\.\.(?=/|$)", text)) for text in texts}
    parents = [Path(os.path.normpath(home / ("../" * levels))) for levels in levels_up if levels]
    pending = [home, *parents]
    seen = set()
    while pending:
        folder = pending.pop()
        if folder.resolve() in seen:
            continue
        seen.add(folder.resolve())
        for entry in _entries(folder):
            is_named = _is_named(entry, spellings.get(entry.name.casefold(), ()))
            if entry.is_dir():
                # MATLAB searches private, package (+) and class (@) folders without being told.
                implied = entry.name == "private" or (entry.name[0] in "+@")
                if implied or is_named or "genpath" in words:
                    pending.append(entry)
                continue
            is_called = entry.stem in words and entry.suffix in _FUNCTION_FILES
            is_method = folder.name.startswith("@") and folder.name[1:] in words
            completions = (prefix + entry.name[len(prefix) :] for prefix in prefixes)
            has_prefix = entry.suffix not in _UNRELATED_SUFFIXES and _is_named(entry, completions)
            if is_named or is_called or is_method or has_prefix:
                yield entry


def _name_prefixes(code: str) -> list[str]:
    """Return the known beginnings of the file names that the code builds at run time."""
    if not _TAKES_NAMES.search(code):
        return []
    prefixes = (re.split(r"[/\\]", start)[-1] for start in _NAME_PREFIX.findall(code))
    return list(filter(_FUNCTION_NAME.match, prefixes))


def _is_named(entry: Path, spellings: Iterable[str]) -> bool:
    """Tell whether a spelling finds this file. On Windows and macOS, data.txt finds Data.txt."""
    similar = (name for name in spellings if name.casefold() == entry.name.casefold())
    paths = map(entry.with_name, similar)
    return any(path.exists() and path.samefile(entry) for path in paths)


def _entries(folder: Path) -> list[Path]:
    """Return the files and subfolders that are not hidden, or none if the folder is unreadable."""
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
        return [entry for entry in entries if entry.is_dir() or entry.is_file()]
    except OSError:
        return []
