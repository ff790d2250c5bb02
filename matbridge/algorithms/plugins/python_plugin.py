"""A user's own algorithm: a function in a Python file, run one trial at a time."""

import contextlib
import copy
import inspect
import random
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from pydantic import Field, computed_field

from matbridge.algorithms.base import Algorithm
from matbridge.algorithms.plugins.trial_problem import PluginError, TrialProblem, end_trial
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.bridge.user_session import UserCodeLost
from matbridge.usercode.local_imports import Modules, digests
from matbridge.usercode.python_file import PythonFile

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
        """Runs the file, to check that its function takes what it will be given."""
        texts = [value for value in parameters.values() if isinstance(value, str)]
        with _ONE_AT_A_TIME:
            code, loaded = PythonFile.read(file, source, function, texts, PluginError)
        try:
            inspect.signature(loaded).bind("problem", "rng", **parameters)
        except TypeError as error:
            call = ", ".join(["problem, rng", *(f"{key}=..." for key in parameters)])
            raise PluginError(
                f"{file}: {function}({call}) cannot be called: {error}. "
                "Make the function and the experiment's keys agree."
            ) from None
        return cls(
            file=str(file),
            source=source,
            function=function,
            parameters=parameters,
            modules=code.modules,
        )

    def batch_per_trial(self, population: int) -> int:
        return 1

    def description(self) -> dict[str, Any]:
        return {key: value for key, value in super().description().items() if key != "file"}

    def run(self, search: Search) -> None:
        rng = search.streams[0]
        problem = TrialProblem(search)
        code = PythonFile(self.file, self.source, self.function, self.modules, PluginError)
        with (
            _ONE_AT_A_TIME,
            _global_generators_seeded(int(rng.integers(2**32))),
            code.in_scope() as folder,
        ):
            function = code.load(folder)
            try:
                with code.errors_placed(), contextlib.suppress(BudgetSpent):
                    function(problem, rng, **copy.deepcopy(self.parameters))
            except PluginError as error:
                # The Octave of the problem's own .m code is no part of the algorithm.
                error.resumable |= isinstance(error.__context__, UserCodeLost)
                raise
            finally:
                search.overspent = end_trial(problem)
        if not search.spent[0]:
            raise PluginError(f"{self.file}: {self.function} evaluated nothing. Call problem(x).")
        search.note()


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
