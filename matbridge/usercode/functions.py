"""A user's function, from a .m file, a .py file or a Python object. It is called on batches.

Each function has digests, which change whenever its results may have changed. A resumed run
compares them with the stored digests.
"""

import ast
import inspect
import re
import threading
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from types import CodeType
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np
import pandas as pd

from matbridge.arrays import Floats
from matbridge.bridge.m_source import is_class
from matbridge.bridge.settings import MatpowerSettings, packaged_matpower
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, user_session
from matbridge.errors import InputError, listed, notice
from matbridge.files.text import MEGABYTE, find_file, read_text, short_digest
from matbridge.usercode.local_imports import is_library
from matbridge.usercode.python_file import PythonFile

_PYTHON_FILE = re.compile(r"(.+\.py)(?::(\w+))?", re.IGNORECASE)
_PYTHON_LOCK = threading.RLock()
_loaded: WeakKeyDictionary[PythonFile, Callable[..., Any]] = WeakKeyDictionary()

Cases = dict[str, Any]
"""A batch of solved MATPOWER cases, in MATPOWER's units.

The key "each" holds bus, gen, branch and iterations as arrays of shape (rows, columns, cases). The
key "shared" holds the other fields of `runpf`'s results, which are the same for all cases.
"""


class UserFunction:
    """A function that the user wrote: a term, a constraint or a black-box objective."""

    name: str
    """The function's name in messages."""

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        """Call the function on each solved case, and return an array of shape (values, cases)."""
        raise NotImplementedError

    def on_vectors(self, points: Floats, settings: MatpowerSettings) -> Floats:
        """Call the function on each candidate.

        Args:
            points: The candidates, with shape (candidates, variables), in the user's units.
            settings: The Octave and the MATPOWER that run a .m file.

        Returns:
            The function's values, with shape (values, candidates).
        """
        raise NotImplementedError

    def as_data(self) -> dict[str, Any]:
        """Return the function as data for JSON. The key "digests" shows whether it was edited."""
        raise NotImplementedError

    def _as_columns(self, results: Sequence[Any]) -> Floats:
        try:
            if any(result is None or np.iscomplexobj(result) for result in results):
                raise TypeError
            return np.column_stack([np.asarray(result, dtype=float).ravel() for result in results])
        except (TypeError, ValueError):
            message = f"{self.name} must return real numbers, and equally many each time."
            raise UserCodeError(f"{message} Correct it.") from None


@dataclass(frozen=True)
class MatlabFunction(UserFunction):
    """A function in a .m file. Octave evaluates a whole batch in one call."""

    code: UserCode

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.code.path

    def _call_batch(self, batch: Cases | Floats, settings: MatpowerSettings) -> Floats:
        with user_session(self.code, settings) as session:
            try:
                reply = session.call("matbridge_apply", self.code.function, batch)
            finally:
                session.take_output()
        return np.asarray(reply["values"], dtype=float)

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        return self._call_batch(cases, settings)

    def on_vectors(self, points: Floats, settings: MatpowerSettings) -> Floats:
        return self._call_batch(points, settings)

    def as_data(self) -> dict[str, Any]:
        return {"matlab": self.code.model_dump() | {"folder": ""}, "digests": self.code.digests()}


class _PythonCallable(UserFunction):
    """A Python function, which gets its own copy of one case or one vector in each call."""

    def _call_each(self, arguments: Sequence[Any]) -> list[Any]:
        """Call the function once with each argument, and return the list of results."""
        raise NotImplementedError

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        results = [
            cases["shared"]
            | {key: table[..., k].copy() for key, table in cases["each"].items()}
            | {"iterations": int(count)}
            for k, count in enumerate(cases["each"]["iterations"].flat)
        ]
        return self._as_columns(self._call_each(results))

    def on_vectors(self, points: Floats, settings: MatpowerSettings) -> Floats:
        return self._as_columns(self._call_each(list(points.copy())))


@dataclass(frozen=True)
class PythonFunction(_PythonCallable):
    """A function in a .py file."""

    code: PythonFile
    digests: dict[str, str]
    """The digests of its code, and of the data files that the code names."""

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.code.file}: {self.code.function}"

    def _call_each(self, arguments: Sequence[Any]) -> list[Any]:
        code = self.code
        scope = code.in_scope() if code.modules else nullcontext(Path(code.file).parent)
        # The lock is needed because imports and standard output belong to the whole process.
        with _PYTHON_LOCK, scope as folder:
            if code not in _loaded:
                _loaded[code] = code.load(folder)
            with code.errors_located():
                return list(map(_loaded[code], arguments))

    def as_data(self) -> dict[str, Any]:
        return {"python": self.code.as_data(), "digests": self.digests}


class PythonObject(_PythonCallable):
    """A callable from the API. Workers get a copy, but a results folder keeps only its digest."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.name = name_of(function)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (cloudpickle.dumps(self.function),)

    def _call_each(self, arguments: Sequence[Any]) -> list[Any]:
        try:
            return list(map(self.function, arguments))
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            location = f"{self.name} ({frame.filename}, line {frame.lineno})"
            raise UserCodeError(f"{location}: {type(error).__name__}: {error}") from error

    def as_data(self) -> dict[str, Any]:
        return {"digests": {self.name: digest_of(self.function)}}


def _unpickled(function: bytes) -> PythonObject:
    return PythonObject(cloudpickle.loads(function))


@dataclass(frozen=True)
class UnavailableFunction(UserFunction):
    """A `PythonObject` that was read from a results folder. It cannot be called."""

    data: dict[str, Any]

    def on_vectors(self, points: Any, settings: MatpowerSettings) -> Floats:
        raise InputError(
            f"{next(iter(self.data['digests']))} was given as a Python object, which a results "
            "folder cannot hold. Pass the trials to matbridge.evaluate with the same problem."
        )

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        return self.on_vectors(cases, settings)

    def as_data(self) -> dict[str, Any]:
        return self.data


def name_of(given: Any) -> str:
    """Return the name of a callable, or of the function that `file.m` or `file.py:name` means."""
    if callable(given):
        return str(getattr(given, "__name__", "function")).strip("<>")
    python = _PYTHON_FILE.fullmatch(str(given))
    return (python and python[2]) or Path(str(given).replace("\\", "/")).stem


def read_function(given: Any, folder: Path) -> UserFunction:
    """Return the function that the user has given. A relative path starts at `folder`.

    `given` is a callable, `file.m`, `file.py:function`, or `file.py` if the function has the name
    of its file.
    """
    if callable(given):
        return PythonObject(given)
    python = _PYTHON_FILE.fullmatch(str(given))
    name = python[1] if python else str(given)
    if not python and not name.lower().endswith(".m"):
        raise InputError(f"'{given}' is no function file. Write like heat.m, or mine.py:heat.")
    if (path := find_file(name, folder)) is None:
        raise InputError(f"there is no file '{name}' in {folder.resolve()}. Correct the path.")
    if python:
        source = read_text(path, 10 * MEGABYTE)
        file = PythonFile.read(path.resolve(), source, name_of(given))[0]
        return PythonFunction(file, file.digests() | data_digests(source, path.parent))
    return _read_matlab_function(path)


def _read_matlab_function(path: Path) -> MatlabFunction:
    # A user's copy of a MATPOWER function is collected too, even if only MATPOWER calls it.
    matpower = [file.stem for file in (packaged_matpower() / "lib").glob("*.m")]
    code = UserCode.read(path, also=" ".join(matpower))
    if is_class(code.sources[code.file]):
        raise InputError(
            f"{path} is a class, not a function. Write a file with 'function f = cost(x)' that "
            f"calls its method, as in 'f = evaluate({code.function}(), x);', and name that file."
        )
    if (signature := code.signature()) is None or not signature.inputs:
        example = f"function f = {code.function}(x)"
        raise InputError(f"{path} must take one argument and return a value. Begin it: {example}")
    if len(signature.outputs) > 1:
        first, *others = signature.outputs
        notice(
            f"Only the first output of {path}, {first}, is used. Not used: {listed(others)}. "
            f"If that is a constraint, a success may break it: include it in {first}."
        )
    return MatlabFunction(code)


def stored_function(data: dict[str, Any]) -> UserFunction:
    """Rebuild a function from the result of `as_data`. None of its code is run."""
    if "matlab" in data:
        return MatlabFunction(UserCode(**data["matlab"]))
    if "python" in data:
        return PythonFunction(PythonFile.from_data(data["python"]), data["digests"])
    return UnavailableFunction(data)


def data_digests(source: str, folder: Path) -> dict[str, str]:
    """Return a digest of each data file that a string in the source names, from `folder`."""
    constants = (n.value for n in ast.walk(ast.parse(source)) if isinstance(n, ast.Constant))
    names = {text for text in constants if isinstance(text, str) and not text.endswith(".py")}
    files = {name: path for name in sorted(names) if (path := find_file(name, folder))}
    return {name: short_digest(path.read_bytes()) for name, path in files.items()}


def digest_of(function: Any) -> str:
    """Return a digest of a callable's code and of all that it refers to.

    Memory addresses and line numbers do not change the digest.
    """
    return short_digest(_describe(function, {}).encode())


def _describe(value: Any, seen: dict[int, Any]) -> str:
    if (parts := _digest_parts(value)) is None:
        return re.sub(r" at 0x\w+| from '.*'", "", repr(value))
    if id(value) in seen:
        return "again"
    seen[id(value)] = value  # Keeping the object stops Python from reusing its id.
    return f"({' '.join(_describe(part, seen) for part in parts)})"


def _digest_parts(value: Any) -> list[Any] | None:
    """Return the parts that define a value. Return None for library code, or if repr is enough."""
    if inspect.iscode(value):
        return [value.co_code, *value.co_names, *value.co_consts]
    if inspect.isfunction(value) and not is_library(value.__code__.co_filename):
        closure = [cell.cell_contents for cell in value.__closure__ or ()]
        referenced = [value.__globals__.get(name) for name in _referenced_names(value.__code__)]
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *closure, *referenced]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if inspect.ismethod(value):
        return [value.__func__, value.__self__]
    if isinstance(value, pd.Series | pd.DataFrame):
        return [value.to_csv()]
    if isinstance(value, np.ndarray):
        return [str(value.tolist())]
    if isinstance(value, set | frozenset):
        return sorted(map(repr, value))
    if isinstance(value, Mapping | list | tuple):
        return list(value.items() if isinstance(value, Mapping) else value)
    if hasattr(value, "__dict__") and not (inspect.ismodule(value) or inspect.isroutine(value)):
        owner = value if inspect.isclass(value) else type(value)
        methods = [f for f in vars(owner).values() if inspect.isfunction(f)]
        return [owner.__name__, *methods, None if value is owner else vars(value)]
    return None


def _referenced_names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in filter(inspect.iscode, code.co_consts):
        yield from _referenced_names(inner)
