"""A user's function, in a .m file, a .py file or a Python object. It is called on batches."""

import re
import threading
import traceback
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.m_source import is_class
from matbridge.bridge.settings import MatpowerSettings, packaged_matpower
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, user_session
from matbridge.errors import InputError, listed, notice
from matbridge.files.text import MEGABYTE, find_file, read_text
from matbridge.usercode.fingerprints import data_digests, digest_of
from matbridge.usercode.python_file import PythonFile

_PYTHON_FILE = re.compile(r"(.+\.py)(?::(\w+))?", re.IGNORECASE)
_ONE_AT_A_TIME = threading.RLock()
_loaded: WeakKeyDictionary[PythonFile, Callable[..., Any]] = WeakKeyDictionary()
# Solved cases: tables of (rows, columns, case), and what the cases share.
Cases = dict[str, Any]


class UserFunction:
    name: str
    """How messages call it."""

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        """A column of values for each."""
        raise NotImplementedError

    def on_vectors(self, points: Floats, settings: MatpowerSettings) -> Floats:
        raise NotImplementedError

    def as_data(self) -> dict[str, Any]:
        """For JSON. `digests` tells whether it was edited."""
        raise NotImplementedError

    def _columns(self, answers: Sequence[Any]) -> Floats:
        try:
            if any(answer is None or np.iscomplexobj(answer) for answer in answers):
                raise TypeError
            return np.column_stack([np.asarray(answer, dtype=float).ravel() for answer in answers])
        except (TypeError, ValueError):
            message = f"{self.name} must return real numbers, and equally many each time."
            raise UserCodeError(f"{message} Correct it.") from None


@dataclass(frozen=True)
class MatlabFunction(UserFunction):
    code: UserCode

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.code.path

    def _values(self, batch: Cases | Floats, settings: MatpowerSettings) -> Floats:
        with user_session(self.code, settings) as session:
            try:
                reply = session.call("matbridge_apply", self.code.function, batch)
            finally:
                session.take_output()
        return np.asarray(reply["values"], dtype=float)

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        return self._values(cases, settings)

    def on_vectors(self, points: Floats, settings: MatpowerSettings) -> Floats:
        return self._values(points, settings)

    def as_data(self) -> dict[str, Any]:
        return {"matlab": self.code.model_dump() | {"folder": ""}, "digests": self.code.digests()}


class _Python(UserFunction):
    def _each(self, arguments: Sequence[Any]) -> list[Any]:
        raise NotImplementedError

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        results = [
            cases["shared"]
            | {key: table[..., k].copy() for key, table in cases["each"].items()}
            | {"iterations": int(count)}
            for k, count in enumerate(cases["each"]["iterations"].flat)
        ]
        return self._columns(self._each(results))

    def on_vectors(self, points: Floats, settings: MatpowerSettings) -> Floats:
        return self._columns(self._each(list(points.copy())))


@dataclass(frozen=True)
class PythonFunction(_Python):
    code: PythonFile
    digests: dict[str, str]
    """Of its code, and of the data files that this names."""

    @property
    def name(self) -> str:  # type: ignore[override]
        return f"{self.code.file}: {self.code.function}"

    def _each(self, arguments: Sequence[Any]) -> list[Any]:
        code = self.code
        # Imports and standard output belong to the whole process.
        with (
            _ONE_AT_A_TIME,
            code.in_scope() if code.modules else nullcontext(Path(code.file).parent) as folder,
        ):
            if code not in _loaded:
                _loaded[code] = code.load(folder)
            with code.errors_placed():
                return list(map(_loaded[code], arguments))

    def as_data(self) -> dict[str, Any]:
        return {"python": self.code.as_data(), "digests": self.digests}


class PythonObject(_Python):
    """It travels to workers, but a results folder keeps only a digest of it."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function = function
        self.name = name_of(function)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (cloudpickle.dumps(self.function),)

    def _each(self, arguments: Sequence[Any]) -> list[Any]:
        try:
            return list(map(self.function, arguments))
        except Exception as error:
            frame = traceback.extract_tb(error.__traceback__)[-1]
            place = f"{self.name} ({frame.filename}, line {frame.lineno})"
            raise UserCodeError(f"{place}: {type(error).__name__}: {error}") from error

    def as_data(self) -> dict[str, Any]:
        digest = digest_of(self.function)
        return {"digests": {self.name: digest}}


def _unpickled(function: bytes) -> PythonObject:
    return PythonObject(cloudpickle.loads(function))


@dataclass(frozen=True)
class UnavailableFunction(UserFunction):
    """A `PythonObject`, as a results folder has it."""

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
    """That of a function, or of the one that a file's name means."""
    if callable(given):
        return str(getattr(given, "__name__", "function")).strip("<>")
    python = _PYTHON_FILE.fullmatch(str(given))
    return (python and python[2]) or Path(str(given).replace("\\", "/")).stem


def read_function(given: Any, folder: Path) -> UserFunction:
    """`file.m`, `file.py` with a function of the file's name, `file.py:function`, or a callable."""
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
    # The user's own copy of a MATPOWER function is used, although their code never names it.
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
    """Nothing is run."""
    if "matlab" in data:
        return MatlabFunction(UserCode(**data["matlab"]))
    return (
        PythonFunction(PythonFile.from_data(data["python"]), data["digests"])
        if "python" in data
        else UnavailableFunction(data)
    )
