"""The user's modules that a plug-in may import. A change to one is a change to the algorithm."""

import ast
import hashlib
import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

from matbridge.usercode.import_scope import is_installed, is_library

_NEVER_LOCAL = {"__main__", "matbridge", "numpy", "scipy", *sys.stdlib_module_names}
_BY_NAME = {"import_module", "__import__", "run_module", "find_spec"}
_BY_PATH = {"spec_from_file_location", "SourceFileLoader", "run_path", "exec", "addsitedir"}

Modules = dict[str, dict[str, bytes]]
"""By module or package: its files, by their path from the plug-in's folder."""


@dataclass
class _Mentions:
    """What some code says about its imports."""

    names: set[str] = field(default_factory=set)
    texts: set[str] = field(default_factory=set)
    imports_by_text: bool = False
    computes_names: bool = False

    def add(self, source: str | bytes) -> None:
        try:
            tree = ast.parse(source)
        except (SyntaxError, ValueError):  # running it will say where
            return
        for node in ast.walk(tree):
            if isinstance(node, ast.Import):
                self.names.update(alias.name.partition(".")[0] for alias in node.names)
            elif isinstance(node, ast.ImportFrom) and node.module and not node.level:
                self.names.add(node.module.partition(".")[0])
            elif isinstance(node, ast.Constant) and isinstance(node.value, str):
                self.texts.add(node.value)
            elif isinstance(node, ast.Attribute) and ast.unparse(node) == "sys.path":
                self.imports_by_text = True
            elif isinstance(node, ast.Call):
                called = ast.unparse(node.func).rpartition(".")[2]
                self.imports_by_text |= called in _BY_NAME | _BY_PATH
                is_plain = bool(node.args) and isinstance(node.args[0], ast.Constant)
                self.computes_names |= called in _BY_NAME and not is_plain


def local_modules(file: Path, source: str, texts: Iterable[str], seen: Iterable[Path]) -> Modules:
    """Nothing is run. `texts` are its parameters, and `seen` the files and folders it has used."""
    mentions = _Mentions(texts=set(texts))
    modules = Modules()
    mentions.add(source)
    seen = sorted(seen)
    taken = set[Path]()
    while found := next(
        (part for part in _candidates(mentions, file, seen) if not taken.issuperset(part[1])), None
    ):
        place, files = found
        taken.update(files)
        contents = {_key(path, file.parent): path.read_bytes() for path in files}
        modules[_key(place, file.parent).removesuffix(".py")] = contents
        for content in contents.values():
            mentions.add(content)
    return modules


def digests(modules: Mapping[str, Mapping[str, bytes]]) -> dict[str, str]:
    joined = {name: b"".join(files.values()) for name, files in modules.items()}
    return {name: hashlib.sha256(text).hexdigest()[:12] for name, text in joined.items()}


def _key(path: Path, home: Path) -> str:
    return Path(os.path.relpath(path, home)).as_posix()


def _candidates(
    mentions: _Mentions, file: Path, seen: list[Path]
) -> Iterator[tuple[Path, list[Path]]]:
    """Each module's or package's place, and its files."""
    folders = [file.parent, *filter(Path.is_dir, seen)]
    names = set(mentions.names)
    texts = sorted(text for text in mentions.texts if text.isprintable() and 0 < len(text) < 200)
    texts = texts if mentions.imports_by_text else []
    names.update(text.partition(".")[0] for text in texts)
    for _ in range(2):  # as in here / "lib" / "operators"
        named = (Path(os.path.normpath(folder / text)) for folder in folders for text in texts)
        own = [path for path in named if len(path.parts) > 2 and os.path.isdir(path)]  # noqa: PTH112
        folders = list(dict.fromkeys([*folders, *(path for path in own if not is_library(path))]))
    for folder in folders:
        if mentions.computes_names or ".py" in texts:
            names.update(path.stem for path in folder.glob("*.py") if path != file)
            names.update(path.parent.name for path in folder.glob("*/__init__.py"))
        for name in sorted(filter(str.isidentifier, names - _NEVER_LOCAL)):
            if files := _files_of(folder, name):
                yield folder / name, files
    loose = [folder / text for folder in folders for text in texts if text.endswith(".py")]
    for path in (*loose, *seen):
        if path.is_file() and path != file:
            yield path, [Path(os.path.normpath(path))]


def _files_of(folder: Path, name: str) -> list[Path]:
    """In Python's order: a package, a module, and last a folder without __init__.py."""
    if not (folder / name / "__init__.py").is_file():
        if (folder / f"{name}.py").is_file():
            return [folder / f"{name}.py"]
        if not (folder / name).is_dir() or is_installed(name):
            return []
    return sorted(filter(Path.is_file, (folder / name).rglob("*.py")))
