"""The user's modules that a Python file imports: finding them, and importing them in isolation.

`local_modules` finds them, because an edit to such a module is an edit to the user's algorithm or
function.

`isolated_imports` removes them again after use. Python caches a module by its name, so two plug-ins
that each have a `tools.py` would otherwise share one module, and an edit would have no effect.
"""

import ast
import contextlib
import importlib
import os
import site
import sys
import sysconfig
import tempfile
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path, PurePosixPath
from typing import Any

from matbridge.files.text import relative_name, short_digest, write_files

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parents[1]),
)
_NEVER_LOCAL = {"__main__", "matbridge", "numpy", "scipy", *sys.stdlib_module_names}
# These functions import a module whose name, or whose path, is given as a string.
_BY_NAME = {"import_module", "__import__", "run_module", "find_spec"}
_BY_PATH = {"spec_from_file_location", "SourceFileLoader", "run_path", "exec", "addsitedir"}

Modules = dict[str, dict[str, bytes]]
"""For each module or package, the contents of its files by their path from the user's folder."""


def is_library(path: str | Path) -> bool:
    """Tell whether the path belongs to Python, to an installed package or to matbridge."""
    return any(Path(path).is_relative_to(library) for library in _LIBRARIES)


def is_installed(name: str) -> bool:
    """Tell whether a library has a module of this name.

    A folder without __init__.py does not count, because installers leave folders such as share.
    """
    spec = PathFinder.find_spec(name, list(filter(is_library, sys.path)))
    return spec is not None and spec.origin is not None


class _UserModuleFinder:
    """An import finder that prefers the folder of the user's file to the working folder.

    It is given no names of installed packages, so those still come first.
    """

    def __init__(self, names: Collection[str], skipped_folders: Collection[str]) -> None:
        self._names = names
        self._skipped_folders = skipped_folders

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in self._names:
            return None
        return PathFinder.find_spec(name, [p for p in sys.path if p not in self._skipped_folders])


@contextlib.contextmanager
def isolated_imports(folder: Path, modules: Collection[str]) -> Iterator[set[Path]]:
    """Make the user's modules in `folder` importable during the block, and unload them after it.

    Yield an empty set. After the block, that set holds the folders that the user's code added to
    `sys.path`, and the user's files that it imported.
    """
    names = {name for module in modules if not is_installed(name := PurePosixPath(module).name)}
    hidden = {key: sys.modules.pop(key) for key in list(sys.modules) if key.split(".")[0] in names}
    already_loaded = set(sys.modules)
    saved_path = list(sys.path)
    saved_bytecode_flag = sys.dont_write_bytecode
    finder = _UserModuleFinder(names, set(saved_path) - {str(folder)})
    used = set[Path]()
    sys.path.append(str(folder))
    sys.meta_path.insert(0, finder)
    sys.dont_write_bytecode = True  # Cached bytecode hides an edit made within the same second.
    importlib.invalidate_caches()
    try:
        yield used
    finally:
        added = {Path(entry).resolve() for entry in sys.path if entry not in saved_path}
        used.update(entry for entry in added if not is_library(entry))
        imported = sys.modules.keys() - already_loaded
        locations = {key: _module_path(sys.modules.get(key)) for key in imported}
        roots = [folder, *used]
        for key, location in locations.items():
            if location and not is_library(location) and any(map(location.is_relative_to, roots)):
                sys.modules.pop(key, None)
                if location.suffix == ".py":
                    used.add(location)
        sys.modules.update(hidden)
        sys.meta_path.remove(finder)
        sys.path[:] = saved_path
        sys.dont_write_bytecode = saved_bytecode_flag


def _module_path(module: Any) -> Path | None:
    """Return a module's source file, or the folder of a namespace package.

    Return None for a compiled extension, which must stay loaded because it cannot be loaded twice.
    """
    attributes = getattr(module, "__dict__", {})
    if file := attributes.get("__file__"):
        return Path(file).resolve() if str(file).endswith(".py") else None
    with contextlib.suppress(Exception):
        return Path(next(iter(attributes["__path__"]))).resolve()
    return None


@contextlib.contextmanager
def folder_with(files: Mapping[str, bytes], folder: Path) -> Iterator[Path]:
    """Yield `folder` if it holds these files, and otherwise a temporary folder that does.

    The temporary folder is needed after an edit, or on another machine.
    """
    try:
        is_unchanged = all((folder / name).read_bytes() == data for name, data in files.items())
    except OSError:
        is_unchanged = False
    if is_unchanged:
        yield folder
        return
    levels = max(PurePosixPath(name).parts.count("..") for name in files)
    with tempfile.TemporaryDirectory(prefix="matbridge-", ignore_cleanup_errors=True) as scratch:
        # The copy keeps enough parent folders for files such as ../tools.py to stay in `scratch`.
        copy = Path(scratch).resolve().joinpath(*folder.parts[1:][-levels - 1 :])
        write_files(files, copy)
        yield copy


@dataclass
class _ImportScan:
    """What the source of some code shows about its imports."""

    names: set[str] = field(default_factory=set)
    """The top-level names in its import statements."""
    texts: set[str] = field(default_factory=set)
    """Its string literals."""
    imports_by_text: bool = False
    """True if it uses `sys.path` or an import function, so that any string may name a module."""
    computes_names: bool = False
    """True if it imports a name that is only known at run time."""

    def add(self, source: str | bytes) -> None:
        try:
            tree = ast.parse(source)
        except (SyntaxError, ValueError):  # The error is reported when the code runs.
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
                is_literal = bool(node.args) and isinstance(node.args[0], ast.Constant)
                self.computes_names |= called in _BY_NAME and not is_literal


def local_modules(
    file: Path, source: str, texts: Iterable[str], used_paths: Iterable[Path]
) -> Modules:
    """Return the user's modules that a file may import. Nothing is run.

    The search is our own heuristic.

    Args:
        file: The path of the user's Python file.
        source: The text of that file.
        texts: Further strings that may name modules, such as an algorithm's parameters.
        used_paths: The files and folders that the code has used in an earlier run.
    """
    scan = _ImportScan(texts=set(texts))
    modules = Modules()
    scan.add(source)
    used_paths = sorted(used_paths)
    collected = set[Path]()
    # Each new module may import others, so the search starts again after it.
    while True:
        possible = _possible_modules(scan, file, used_paths)
        new = ((location, files) for location, files in possible if not collected.issuperset(files))
        if (found := next(new, None)) is None:
            return modules
        location, files = found
        collected.update(files)
        contents = {relative_name(path, file.parent): path.read_bytes() for path in files}
        modules[relative_name(location, file.parent).removesuffix(".py")] = contents
        for content in contents.values():
            scan.add(content)


def digests(modules: Mapping[str, Mapping[str, bytes]]) -> dict[str, str]:
    return {name: short_digest(b"".join(files.values())) for name, files in modules.items()}


def _possible_modules(
    scan: _ImportScan, file: Path, used_paths: list[Path]
) -> Iterator[tuple[Path, list[Path]]]:
    """Yield the location and the files of each module or package that the code may import."""
    folders = [file.parent, *filter(Path.is_dir, used_paths)]
    names = set(scan.names)
    texts = sorted(text for text in scan.texts if text.isprintable() and 0 < len(text) < 200)
    texts = texts if scan.imports_by_text else []
    names.update(text.partition(".")[0] for text in texts)
    for _ in range(2):  # Two strings may form one path, as in here / "lib" / "operators".
        named = (Path(os.path.normpath(folder / text)) for folder in folders for text in texts)
        found = [path for path in named if len(path.parts) > 2 and os.path.isdir(path)]  # noqa: PTH112
        folders = list(dict.fromkeys([*folders, *(path for path in found if not is_library(path))]))
    for folder in folders:
        if scan.computes_names or ".py" in texts:
            names.update(path.stem for path in folder.glob("*.py") if path != file)
            names.update(path.parent.name for path in folder.glob("*/__init__.py"))
        for name in sorted(filter(str.isidentifier, names - _NEVER_LOCAL)):
            if files := _files_of(folder, name):
                yield folder / name, files
    single_files = [folder / text for folder in folders for text in texts if text.endswith(".py")]
    for path in (*single_files, *used_paths):
        if path.is_file() and path != file:
            yield path, [Path(os.path.normpath(path))]


def _files_of(folder: Path, name: str) -> list[Path]:
    """Return the source files that `import name` would find in the folder.

    As in Python, a package comes first, then a module, and last a folder without __init__.py.
    """
    if not (folder / name / "__init__.py").is_file():
        if (folder / f"{name}.py").is_file():
            return [folder / f"{name}.py"]
        if not (folder / name).is_dir() or is_installed(name):
            return []
    return sorted(filter(Path.is_file, (folder / name).rglob("*.py")))
