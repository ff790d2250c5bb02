"""A user's algorithm in a Python file.

Each trial calls `function(problem, rng, **parameters)`, where `problem` is a `TrialProblem`, and
`rng` is the trial's NumPy generator. What the function returns is ignored.
"""

import contextlib
import copy
import inspect
import random
import threading
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field, computed_field

from matbridge.activity import untimed
from matbridge.algorithms.plugins.trial_problem import (
    PluginError,
    TrialProblem,
    UserAlgorithm,
    end_trial,
)
from matbridge.algorithms.search import BudgetSpent, Search
from matbridge.bridge.user_session import UserCodeLost
from matbridge.errors import notice
from matbridge.usercode.local_imports import Modules, digests
from matbridge.usercode.python_file import PythonFile

# Global seeds, imports and standard output belong to the whole process, and a Dask worker has
# several threads. So only one plug-in runs at a time.
_PLUGIN_LOCK = threading.RLock()


class Plugin(UserAlgorithm):
    """A Python algorithm. It holds its source and modules, so a worker needs no access to them."""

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
        """Run the file, and check that its function accepts the arguments that it will get.

        The key `population` is one of those arguments only if the function can take it.
        """
        texts = [value for value in parameters.values() if isinstance(value, str)]
        with _PLUGIN_LOCK:
            code, loaded = PythonFile.read(file, source, function, texts, PluginError)
        signature = inspect.signature(loaded)
        parameters = dict(parameters)
        pareto = False
        if "pareto" not in signature.parameters:
            pareto = parameters.pop("pareto", False)
        elif parameters.get("pareto") is True:
            notice(
                f"{file}: {function} has a parameter 'pareto', so it is passed that key, and gets "
                "one objective at a time. For a Pareto front, rename the parameter."
            )
        if not isinstance(pareto, bool):
            raise PluginError(f"'pareto' is {pareto}. Write true or false.")
        takes_any = any(p.kind is p.VAR_KEYWORD for p in signature.parameters.values())
        if "population" in parameters and "population" not in signature.parameters:
            if takes_any:
                notice(
                    f"{file}: {function} takes any key through **, so it is passed 'population', "
                    "and problem.population stays the experiment's. To set that, remove the **."
                )
            else:
                del parameters["population"]
        try:
            signature.bind("problem", "rng", **parameters)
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
            pareto=pareto,
        )

    def description(self) -> dict[str, Any]:
        left_out = ("file",) if self.pareto else ("file", "pareto")
        return {key: value for key, value in super().description().items() if key not in left_out}

    def run(self, search: Search) -> None:
        rng = search.streams[0]
        problem = TrialProblem(search)
        code = PythonFile(self.file, self.source, self.function, self.modules, PluginError)
        with contextlib.ExitStack() as stack:
            with untimed():
                stack.enter_context(_PLUGIN_LOCK)
                stack.enter_context(_global_generators_seeded(int(rng.integers(2**32))))
                function = code.load(stack.enter_context(code.in_scope()))
            try:
                with code.errors_located(), contextlib.suppress(BudgetSpent):
                    function(problem, rng, **copy.deepcopy(self.parameters))
            except PluginError as error:
                # If the Octave process of the problem's .m code was lost, the algorithm is not at
                # fault, so the run can resume.
                error.resumable |= isinstance(error.__context__, UserCodeLost)
                raise
            finally:
                search.overspent = end_trial(problem)
        if not search.spent[0]:
            raise PluginError(f"{self.file}: {self.function} evaluated nothing. Call problem(x).")
        self.finish(search, problem)


def parameter_names(file: Path, source: str, function: str) -> list[str]:
    with _PLUGIN_LOCK:
        _, loaded = PythonFile.read(file, source, function, [], PluginError)
    return list(inspect.signature(loaded).parameters)


@contextlib.contextmanager
def _global_generators_seeded(seed: int) -> Iterator[None]:
    """Seed `random` and `numpy.random`, so that code which ignores `rng` is repeatable too."""
    python_state = random.getstate()
    numpy_state = np.random.get_state()  # noqa: NPY002
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    try:
        yield
    finally:
        random.setstate(python_state)
        np.random.set_state(numpy_state)  # noqa: NPY002
