"""A user's own algorithm: a function in a Python file, run one trial at a time."""

import contextlib
import copy
import hashlib
import inspect
import random
import sys
import traceback
import types
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.plugins.local_imports import forget_outdated
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.arrays import Floats
from matbridge.bounded_function import BoundedFunction
from matbridge.errors import InputError, OctaveError, suggest


class PluginError(InputError):
    """The user's code failed."""


class TrialProblem(BoundedFunction):
    """What a plug-in is given. The best vector that it evaluates is the trial's result."""

    def __init__(self, search: Search) -> None:
        super().__init__(search.landscape)
        self._search = search

    @property
    def population(self) -> int:
        return self._search.size

    @property
    def budget(self) -> int:
        return self._search.budget.total

    @property
    def remaining(self) -> int:
        return int(self._search.affordable()[0])

    def __getattr__(self, name: str) -> Any:
        known = ", ".join(key for key in dir(type(self)) if not key.startswith("_"))
        raise AttributeError(f"the problem has no '{name}'. It has: {known}.")

    def _fitness(self, points: Floats) -> Floats:
        overspends = len(points) > self.remaining
        fitness = self._search.evaluate(points[:, None])[:, 0]
        self._search.note_if_due()
        if overspends:
            self._search.overspent = True
            raise BudgetSpent
        return fitness


class Plugin(Algorithm):
    """It carries its source, so a worker needs no access to the file."""

    lockstep: ClassVar[bool] = False
    least_population: ClassVar[int] = 1

    file: str
    source: str
    function: str
    parameters: dict[str, Any]
    imports: dict[str, str]

    def batch_per_trial(self, population: int) -> int:
        return 1

    def description(self) -> dict[str, Any]:
        return {key: value for key, value in super().description().items() if key != "file"}

    def load(self) -> Callable[..., Any]:
        """Run the file, and check that its function takes what it will be given."""
        name = "matbridge_plugin_" + hashlib.sha256(self.source.encode()).hexdigest()[:16]
        module = sys.modules[name] = types.ModuleType(name)
        module.__file__ = self.file
        forget_outdated(self.imports)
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

    def run(self, search: Search) -> None:
        rng = search.streams[0]
        with _global_generators_seeded(int(rng.integers(2**32))):
            function = self.load()
            with self._as_user_code(), contextlib.suppress(BudgetSpent):
                function(TrialProblem(search), rng, **copy.deepcopy(self.parameters))
        if not search.spent[0]:
            raise PluginError(f"{self.file}: {self.function} evaluated nothing. Call problem(x).")
        search.note()

    @contextlib.contextmanager
    def _as_user_code(self) -> Iterator[None]:
        folder = str(Path(self.file).parent)
        sys.path.append(folder)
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
            raise PluginError(f"{place}: {type(error).__name__}: {error}") from None
        finally:
            with contextlib.suppress(ValueError):
                sys.path.remove(folder)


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
