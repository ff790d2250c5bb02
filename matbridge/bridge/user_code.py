"""A user's .m file with all that it needs from its folder, as plain data that can travel.

`UserCode.read(path)` collects it, and runs nothing. `model_dump()` is JSON, so it can be stored;
a worker needs no access to the folder. `digests()` tells whether it was edited.
`user_session.py` runs it.

What it needs is what its code names, and what that names in turn: functions, data files and
subfolders. Other files do not travel, so an edit to one cannot change a result unnoticed, and
two algorithms can share a folder.
"""

import base64
import contextlib
import hashlib
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path, PurePosixPath

from matbridge.bridge.m_source import Signature, signature, strings, without_comments
from matbridge.bridge.translation.translator import Translation, translate
from matbridge.errors import InputError, notice
from matbridge.files.models import SpecModel
from matbridge.files.text import MEGABYTE, read_bytes, read_text

_LIMIT = 100 * MEGABYTE
_FUNCTION_NAME = re.compile(r"[A-Za-z]\w*", re.ASCII)
_FUNCTION_FILES = (".m", ".mex", ".oct")
# As in `load data.txt`, a path need not be in quotes.
_COMMAND = re.compile(r"\b(?:load|addpath|cd|run)[ \t]+([\w.][\w./\\ -]*)")
# The start of a name that is put together at run time, as in ['F', num2str(k)] or 'M_%d.txt'.
_NAME_START = re.compile(r"""(?:\[|sprintf\(|strcat\()\s*['"]([\w./\\-]+)(?:%[\w%.]*)?['"]""")
_TAKES_NAMES = re.compile(r"\b(f?eval|str2func|run|load|fopen|importdata|\w+read|read\w+)\b")
_OTHER_USES = (".yaml", ".yml", ".py", ".pdf", ".png", ".fig", ".asv", ".zip")


class UserCode(SpecModel):
    folder: str
    """Where it was read. Only for messages: it runs from a copy."""
    file: str
    sources: dict[str, str]
    """The text of each .m file, by its path from the folder."""
    data: dict[str, str]
    """Each other file, in base64."""

    @classmethod
    def read(cls, path: Path, also: str = "") -> "UserCode":
        """`also` is further code whose names count, such as the call that will be made."""
        if not _FUNCTION_NAME.fullmatch(path.stem) or path.suffix != ".m":
            name = re.sub(r"\W+", "_", path.stem, flags=re.ASCII).strip("_0123456789") or "mine"
            raise InputError(f"{path}: Octave cannot call a file of this name. Rename it {name}.m.")
        return cls.collect(path, read_text(path, _LIMIT), also)

    @classmethod
    def collect(cls, path: Path, text: str, also: str = "") -> "UserCode":
        """Gather the files that the `text` of a file needs, and announce what is doubtful."""
        code = cls._gathered(path.parent.resolve() / path.name, text, also)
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
    def _gathered(cls, path: Path, text: str, also: str) -> "UserCode":
        sources = {path.name: text}
        data: dict[str, str] = {}
        while True:
            code = "\n".join(map(without_comments, [also, *sources.values()]))
            named = {_key(file, path.parent): file for file in _named_files(code, path.parent)}
            new = sorted(named.keys() - sources.keys() - data.keys())
            if not new:
                return cls(folder=str(path.parent), file=path.name, sources=sources, data=data)
            for key in new:
                if key.endswith(".m"):
                    sources[key] = read_text(named[key], _LIMIT)
                else:
                    data[key] = base64.b64encode(read_bytes(named[key], _LIMIT)).decode()

    @property
    def function(self) -> str:
        """Octave goes by the file's name, whatever the function calls itself."""
        return self.file.removesuffix(".m")

    @property
    def path(self) -> str:
        return str(Path(self.folder, self.file))

    def signature(self) -> Signature | None:
        """None for a script."""
        return signature(self.sources[self.file])

    def digests(self) -> dict[str, str]:
        """One for each file. Line ends and the folder's place do not count."""
        files = sorted((self.sources | self.data).items())
        return {name: hashlib.sha256(text.encode()).hexdigest()[:12] for name, text in files}

    @property
    def functions(self) -> frozenset[str]:
        return frozenset(Path(name).stem for name in self.sources)

    def translations(self) -> dict[str, Translation]:
        """Return each .m file as Octave must have it to give MATLAB's results."""
        return {name: translate(text, self.functions) for name, text in self.sources.items()}

    def translated_files(self) -> list[str]:
        """Return the .m files that the translation changes."""
        return [name for name, new in self.translations().items() if new.text != self.sources[name]]

    def contents(self) -> dict[str, bytes]:
        """Return each file as the user wrote it."""
        sources = {name: text.encode() for name, text in self.sources.items()}
        return sources | {name: base64.b64decode(text) for name, text in self.data.items()}

    def unpack(self, scratch: Path) -> Path:
        """Make the translated files the only ones under `scratch`, and return their folder."""
        translated = {name: new.text.encode() for name, new in self.translations().items()}
        contents = self.contents() | translated
        levels = max(PurePosixPath(name).parts.count("..") for name in contents)
        home = scratch.joinpath(*["folder"] * (levels + 1))
        for leftover in filter(Path.is_file, scratch.rglob("*")):
            with contextlib.suppress(PermissionError):  # on Windows, if the code left it open
                leftover.unlink()
        home.mkdir(parents=True, exist_ok=True)
        for name, content in contents.items():
            (home / name).parent.mkdir(parents=True, exist_ok=True)
            (home / name).write_bytes(content)
        return home


def _is_legacy_text(file: Path) -> bool:
    """Tell whether the file is in a code page, such as GBK, and not in UTF-8 or UTF-16."""
    data = read_bytes(file, _LIMIT)
    return b"\0" not in data and data.decode(errors="ignore").encode() != data


def _key(file: Path, home: Path) -> str:
    return Path(os.path.relpath(file, home)).as_posix()


def _named_files(code: str, home: Path) -> Iterator[Path]:
    words = set(re.findall(r"\w+", code))
    bare = [word for rest in _COMMAND.findall(code) for word in rest.split()]
    texts = {text.replace("\\", "/") for text in (*strings(code), *bare)}
    spellings = defaultdict(list)
    for name in {part for text in texts for part in text.split("/")}:
        for spelling in (name, f"{name}.mat"):
            spellings[spelling.casefold()].append(spelling)
    starts: tuple[str, ...] = ()
    if _TAKES_NAMES.search(code):
        starts = tuple(re.split(r"[/\\]", start)[-1] for start in _NAME_START.findall(code))
    starts = tuple(filter(_FUNCTION_NAME.match, starts))
    above = {len(re.findall(r"(?:^|(?<=/))\.\.(?=/|$)", text)) for text in texts}
    pending = [home, *(Path(os.path.normpath(home / ("../" * up))) for up in above if up)]
    seen = set()
    while pending:
        folder = pending.pop()
        if folder.resolve() in seen:
            continue
        seen.add(folder.resolve())
        for entry in _entries(folder):
            is_named = _is_named(entry, spellings.get(entry.name.casefold(), ()))
            if entry.is_dir():
                implied = entry.name == "private" or (entry.name[0] in "+@")
                if implied or is_named or "genpath" in words:
                    pending.append(entry)
            elif (
                is_named
                or (entry.stem in words and entry.suffix in _FUNCTION_FILES)
                or (folder.name.startswith("@") and folder.name[1:] in words)
                or (
                    _is_named(entry, (start + entry.name[len(start) :] for start in starts))
                    and entry.suffix not in _OTHER_USES
                )
            ):
                yield entry


def _is_named(entry: Path, spellings: Iterable[str]) -> bool:
    """Match as the file system does. On Windows and macOS, data.txt also finds Data.txt."""
    alike = (name for name in spellings if name.casefold() == entry.name.casefold())
    paths = map(entry.with_name, alike)
    return any(path.exists() and path.samefile(entry) for path in paths)


def _entries(folder: Path) -> list[Path]:
    try:
        entries = [entry for entry in folder.iterdir() if not entry.name.startswith(".")]
        return [entry for entry in entries if entry.is_dir() or entry.is_file()]
    except OSError:
        return []
