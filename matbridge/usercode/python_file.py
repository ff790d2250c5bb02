"""A function in a user's Python file."""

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
from matbridge.files.text import short_digest
from matbridge.usercode.local_imports import (
    Modules,
    digests,
    folder_with,
    isolated_imports,
    local_modules,
)


@dataclass(frozen=True, eq=False)
class PythonFile:
    """The source of a user's file and of its local modules, in a form that workers can be sent."""

    file: str
    source: str
    function: str
    """The name of the function to call."""
    modules: Modules
    error: type[InputError] = InputError
    """The type of exception that is raised when the code fails."""

    @classmethod
    def read(
        cls,
        path: Path,
        source: str,
        function: str,
        texts: Iterable[str] = (),
        error: type[InputError] = InputError,
    ) -> tuple[Self, Callable[..., Any]]:
        """Run the file once to see what it imports. Return it with its loaded function.

        `texts` are further strings that may name modules, such as an algorithm's parameters.
        """
        code = cls(str(path), source, function, local_modules(path, source, texts, ()), error)
        with isolated_imports(path.parent, code.modules) as used:
            loaded = code.load(path.parent)
        return replace(code, modules=local_modules(path, source, texts, used)), loaded

    @contextlib.contextmanager
    def in_scope(self) -> Iterator[Path]:
        """Make only this file's local modules importable, and yield the folder for `load`."""
        files = {name: text for module in self.modules.values() for name, text in module.items()}
        with (
            folder_with(files, Path(self.file).parent) as folder,
            isolated_imports(folder, self.modules) as used,
        ):
            yield folder
        tracked = {Path(os.path.normpath(folder / name)).resolve() for name in files}
        if untracked := sorted(filter(Path.is_file, used - tracked - {Path(self.file)})):
            notice(
                f"{self.file} imports {listed(untracked)} in a way that hides any edit from "
                "matbridge. Import it at the top of the file."
            )

    def load(self, folder: Path) -> Callable[..., Any]:
        """Run the source as a new module in `folder`, and return the function."""
        name = "matbridge_plugin_" + hashlib.sha256(self.source.encode()).hexdigest()[:16]
        module = types.ModuleType(name)
        sys.modules[name] = module
        module.__file__ = str(folder / Path(self.file).name)
        with self.errors_located():
            exec(compile(self.source, self.file, "exec"), vars(module))
        function = getattr(module, self.function, None)
        if not callable(function):
            defined = [k for k, v in vars(module).items() if getattr(v, "__module__", None) == name]
            remedy = suggest(self.function, defined)
            raise self.error(f"{self.file} defines no function '{self.function}'. {remedy}")
        return function

    @contextlib.contextmanager
    def errors_located(self) -> Iterator[None]:
        """Add the user's file and line to any error that the block raises.

        What the block prints goes to standard error, so that it does not mix with our results.
        """
        try:
            with contextlib.redirect_stdout(sys.stderr):
                yield
        except OctaveError:
            raise
        except (Exception, SystemExit) as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self.file]
            if isinstance(error, SyntaxError) and not lines:
                lines = [error.lineno]
            location = f"{self.file}, line {lines[-1]}" if lines else self.file
            kind = "" if isinstance(error, self.error) else f"{type(error).__name__}: "
            raise self.error(f"{location}: {kind}{error}") from None

    def digests(self) -> dict[str, str]:
        return digests(self.modules) | {self.function: short_digest(self.source.encode())}

    def as_data(self) -> dict[str, Any]:
        """Return the fields for JSON, without the folder. `from_data` reads them back."""
        modules = _map_files(self.modules, lambda text: base64.b64encode(text).decode())
        name = Path(self.file).name
        return {"file": name, "source": self.source, "function": self.function, "modules": modules}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> Self:
        return cls(**data | {"modules": _map_files(data["modules"], base64.b64decode)})


def _map_files(modules: dict[str, dict[str, Any]], convert: Callable[[Any], Any]) -> Any:
    return {name: {k: convert(v) for k, v in files.items()} for name, files in modules.items()}
