"""Imports that last only while one plug-in runs.

Python keeps a module by its name, as it was first imported. Two plug-ins that each have a `tools`
would share one, and an edited module would go on running as it was.
"""

import contextlib
import importlib
import site
import sys
import sysconfig
import tempfile
from collections.abc import Collection, Iterator, Mapping
from importlib.machinery import ModuleSpec, PathFinder
from pathlib import Path, PurePosixPath
from typing import Any

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "platstdlib", "purelib", "platlib")),
    *site.getsitepackages(),
    site.getusersitepackages(),
    str(Path(__file__).parents[1]),
)


def is_library(path: str | Path) -> bool:
    return any(Path(path).is_relative_to(library) for library in _LIBRARIES)


def is_installed(name: str) -> bool:
    """A folder without __init__.py does not count. Installers leave such, as share or docs."""
    spec = PathFinder.find_spec(name, list(filter(is_library, sys.path)))
    return spec is not None and spec.origin is not None


class _OwnFirst:
    """The plug-in's folder goes before the working folder, but not before installed packages."""

    def __init__(self, names: Collection[str], before: Collection[str]) -> None:
        self._names = names
        self._before = before

    def find_spec(self, name: str, *_: Any) -> ModuleSpec | None:
        if name not in self._names:
            return None
        return PathFinder.find_spec(name, [p for p in sys.path if p not in self._before])


@contextlib.contextmanager
def own_imports(folder: Path, modules: Collection[str]) -> Iterator[set[Path]]:
    """Afterwards the set holds the folders that it added to the path, and the files it imported."""
    names = {name for module in modules if not is_installed(name := PurePosixPath(module).name)}
    hidden = {key: sys.modules.pop(key) for key in list(sys.modules) if key.split(".")[0] in names}
    known = set(sys.modules)
    path = list(sys.path)
    caching = sys.dont_write_bytecode
    finder = _OwnFirst(names, set(path) - {str(folder)})
    used = set[Path]()
    sys.path.append(str(folder))
    sys.meta_path.insert(0, finder)
    sys.dont_write_bytecode = True  # a cached file hides an edit made within the same second
    importlib.invalidate_caches()
    try:
        yield used
    finally:
        added = {Path(entry).resolve() for entry in sys.path if entry not in path}
        used.update(entry for entry in added if not is_library(entry))
        places = {key: _place(sys.modules.get(key)) for key in sys.modules.keys() - known}
        roots = [folder, *used]
        for key, place in places.items():
            if place and not is_library(place) and any(map(place.is_relative_to, roots)):
                sys.modules.pop(key, None)
                used.update([place] if place.suffix == ".py" else [])
        sys.modules.update(hidden)
        sys.meta_path.remove(finder)
        sys.path[:] = path
        sys.dont_write_bytecode = caching


def _place(module: Any) -> Path | None:
    """Its source file, or a namespace package's folder. Compiled code cannot be loaded twice."""
    attributes = getattr(module, "__dict__", {})
    if file := attributes.get("__file__"):
        return Path(file).resolve() if str(file).endswith(".py") else None
    with contextlib.suppress(Exception):
        return Path(next(iter(attributes["__path__"]))).resolve()
    return None


@contextlib.contextmanager
def folder_with(files: Mapping[str, bytes], folder: Path) -> Iterator[Path]:
    """`folder`, if it has these files. Else a copy, as after an edit or on another machine."""
    try:
        intact = all((folder / name).read_bytes() == content for name, content in files.items())
    except OSError:
        intact = False
    if intact:
        yield folder
        return
    levels = max(PurePosixPath(name).parts.count("..") for name in files)
    with tempfile.TemporaryDirectory(prefix="matbridge-", ignore_cleanup_errors=True) as scratch:
        copy = Path(scratch).resolve().joinpath(*folder.parts[1:][-levels - 1 :])
        copy.mkdir(parents=True)
        for name, content in files.items():
            (copy / name).parent.mkdir(parents=True, exist_ok=True)
            (copy / name).write_bytes(content)
        yield copy
