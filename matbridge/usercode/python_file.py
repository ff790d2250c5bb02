"""A function in a user's Python file. It carries its source and its own modules to workers."""

import base64
import contextlib
import hashlib
import os
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from matbridge.errors import InputError, OctaveError, listed, notice, suggest
from matbridge.usercode.import_scope import folder_with, own_imports
from matbridge.usercode.local_imports import Modules, digests, local_modules


@dataclass(frozen=True, eq=False)
class PythonFile:
    file: str
    source: str
    function: str
    modules: Modules
    error: type[InputError] = InputError
    """What a failure of the code is raised as."""

    @classmethod
    def read(
        cls,
        path: Path,
        source: str,
        function: str,
        texts: Iterable[str] = (),
        error: type[InputError] = InputError,
    ) -> tuple[Self, Callable[..., Any]]:
        """Runs the file once, to see what else it imports. `texts` may name modules too."""
        code = cls(str(path), source, function, local_modules(path, source, texts, ()), error)
        with own_imports(path.parent, code.modules) as used:
            loaded = code.load(path.parent)
        return replace(code, modules=local_modules(path, source, texts, used)), loaded

    @contextlib.contextmanager
    def in_scope(self) -> Iterator[Path]:
        """With its own modules importable, and no one else's. Gives the folder for `load`."""
        files = {name: text for module in self.modules.values() for name, text in module.items()}
        with (
            folder_with(files, Path(self.file).parent) as folder,
            own_imports(folder, self.modules) as used,
        ):
            yield folder
        watched = {Path(os.path.normpath(folder / name)).resolve() for name in files}
        if unwatched := sorted(filter(Path.is_file, used - watched - {Path(self.file)})):
            notice(
                f"{self.file} imports {listed(unwatched)} in a way that hides any edit from "
                "matbridge. Import it at the top of the file."
            )

    def load(self, folder: Path) -> Callable[..., Any]:
        name = "matbridge_plugin_" + hashlib.sha256(self.source.encode()).hexdigest()[:16]
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(folder / Path(self.file).name)
        with self.errors_placed():
            exec(compile(self.source, self.file, "exec"), vars(module))
        function = getattr(module, self.function, None)
        if not callable(function):
            own = [k for k, v in vars(module).items() if getattr(v, "__module__", None) == name]
            remedy = suggest(self.function, own)
            raise self.error(f"{self.file} defines no function '{self.function}'. {remedy}")
        return function

    @contextlib.contextmanager
    def errors_placed(self) -> Iterator[None]:
        """An error gets the file's line. What the code prints is kept out of our results."""
        try:
            with contextlib.redirect_stdout(sys.stderr):
                yield
        except OctaveError:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self.file]
            lines += [error.lineno] if isinstance(error, SyntaxError) and not lines else []
            place = f"{self.file}, line {lines[-1]}" if lines else self.file
            kind = "" if isinstance(error, self.error) else f"{type(error).__name__}: "
            raise self.error(f"{place}: {kind}{error}") from None

    def digests(self) -> dict[str, str]:
        own = hashlib.sha256(self.source.encode()).hexdigest()[:12]
        return digests(self.modules) | {self.function: own}

    def as_data(self) -> dict[str, Any]:
        modules = _converted(self.modules, lambda text: base64.b64encode(text).decode())
        return {
            "file": Path(self.file).name,
            "source": self.source,
            "function": self.function,
            "modules": modules,
        }

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        return cls(**data | {"modules": _converted(data["modules"], base64.b64decode)})


def _converted(modules: dict[str, dict[str, Any]], convert: Callable[[Any], Any]) -> Any:
    return {name: {k: convert(v) for k, v in files.items()} for name, files in modules.items()}
