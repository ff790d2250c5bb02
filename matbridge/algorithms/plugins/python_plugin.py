"""A user's own algorithm: a function in a Python file, run one trial at a time."""

import contextlib
import copy
import hashlib
import inspect
import os
import random
import sys
import threading
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, computed_field

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.plugins.import_scope import folder_with, own_imports
from matbridge.algorithms.plugins.local_imports import Modules, digests, local_modules
from matbridge.algorithms.plugins.trial_problem import PluginError, TrialProblem, end_trial
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.errors import OctaveError, listed, notice, suggest

# Global seeds, imports and standard output belong to the whole process, and a Dask worker has
# several threads. So plug-ins take turns.
_ONE_AT_A_TIME = threading.RLock()


class Plugin(Algorithm):
    """It carries its source and its own modules, so a worker needs no access to the files."""

    lockstep: ClassVar[bool] = False
    least_population: ClassVar[int] = 1

    file: str
    source: str
    function: str
    parameters: dict[str, Any]
    modules: Modules = Field(exclude=True)

    @computed_field
    def imports(self) -> dict[str, str]:
        return digests(self.modules)

    @classmethod
    def read(cls, file: Path, source: str, function: str, parameters: dict[str, Any]) -> "Plugin":
        """Runs the file once, to check it and to see what else it imports."""
        texts = [value for value in parameters.values() if isinstance(value, str)]
        plugin = cls(
            file=str(file),
            source=source,
            function=function,
            parameters=parameters,
            modules=local_modules(file, source, texts, ()),
        )
        with _ONE_AT_A_TIME, own_imports(file.parent, plugin.modules) as used:
            plugin._load(file.parent)
        return plugin.model_copy(update={"modules": local_modules(file, source, texts, used)})

    def batch_per_trial(self, population: int) -> int:
        return 1

    def description(self) -> dict[str, Any]:
        return {key: value for key, value in super().description().items() if key != "file"}

    def run(self, search: Search) -> None:
        rng, problem = search.streams[0], TrialProblem(search)
        files = {name: text for module in self.modules.values() for name, text in module.items()}
        with (
            _ONE_AT_A_TIME,
            _global_generators_seeded(int(rng.integers(2**32))),
            folder_with(files, Path(self.file).parent) as folder,
            own_imports(folder, self.modules) as used,
        ):
            function = self._load(folder)
            try:
                with self._as_user_code(), contextlib.suppress(BudgetSpent):
                    function(problem, rng, **copy.deepcopy(self.parameters))
            finally:
                search.overspent = end_trial(problem)
        if not search.spent[0]:
            raise PluginError(f"{self.file}: {self.function} evaluated nothing. Call problem(x).")
        search.note()
        watched = {Path(os.path.normpath(folder / name)).resolve() for name in files}
        if unwatched := sorted(filter(Path.is_file, used - watched - {Path(self.file)})):
            notice(
                f"{self.file} imports {listed(unwatched)} in a way that hides any edit from "
                "matbridge. Import it at the top of the file."
            )

    def _load(self, folder: Path) -> Callable[..., Any]:
        """Run the file, and check that its function takes what it will be given."""
        name = "matbridge_plugin_" + hashlib.sha256(self.source.encode()).hexdigest()[:16]
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = str(folder / Path(self.file).name)
        with self._as_user_code():
            exec(compile(self.source, self.file, "exec"), vars(module))
        function = getattr(module, self.function, None)
        if not callable(function):
            own = [k for k, v in vars(module).items() if getattr(v, "__module__", None) == name]
            remedy = suggest(self.function, own)
            raise PluginError(f"{self.file} defines no function '{self.function}'. {remedy}")
        try:
            inspect.signature(function).bind("problem", "rng", **self.parameters)
        except TypeError as error:
            call = ", ".join(["problem, rng", *(f"{key}=..." for key in self.parameters)])
            raise PluginError(
                f"{self.file}: {self.function}({call}) cannot be called: {error}. "
                "Make the function and the experiment's keys agree."
            ) from None
        return function

    @contextlib.contextmanager
    def _as_user_code(self) -> Iterator[None]:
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
            kind = "" if isinstance(error, PluginError) else f"{type(error).__name__}: "
            raise PluginError(f"{place}: {kind}{error}") from None


@contextlib.contextmanager
def _global_generators_seeded(seed: int) -> Iterator[None]:
    """So that code which ignores `rng` is repeatable too."""
    python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
