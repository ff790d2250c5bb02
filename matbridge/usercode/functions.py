"""A user's function, from a .m file, a .py file or a Python object. It is called on batches.

Each function has digests, which change whenever its results may have changed. A resumed run
compares them with the stored digests.
"""

import re
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise
from pathlib import Path
from typing import Any, NoReturn
from weakref import WeakKeyDictionary

import cloudpickle
import numpy as np

from matbridge.arrays import Floats
from matbridge.bridge.m_source import is_class
from matbridge.bridge.process import Answer
from matbridge.bridge.settings import MatpowerSettings, packaged_matpower
from matbridge.bridge.shims import FAST_RUNPF, REAL_RUNPF
from matbridge.bridge.translation.translator import translate
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, UserCodeLost, UserSession, user_session
from matbridge.errors import InputError, notice
from matbridge.files.text import MEGABYTE, find_file, read_text, short_digest
from matbridge.usercode import objective_call
from matbridge.usercode.digests import data_digests, digest_of
from matbridge.usercode.python_file import PythonFile

_PYTHON_FILE = re.compile(r"(.+\.py)(?::(\w+))?", re.IGNORECASE)
_NOTHING = np.empty(0)
_PYTHON_LOCK = threading.RLock()
_loaded: WeakKeyDictionary[PythonFile, Callable[..., Any]] = WeakKeyDictionary()

Cases = dict[str, Any]
"""A batch of solved MATPOWER cases, in MATPOWER's units.

The key "each" holds bus, gen, branch and iterations as arrays of shape (rows, columns, cases). The
key "shared" holds the other fields of `runpf`'s results, which are the same for all cases. The key
"named" holds the fields `state` and `controls`, each with a vector over the cases for each name.
"""


Outputs = tuple[Floats, Floats, Floats]
"""The vectors f, g and h of an objective at one point. Each of g and h may be empty."""


class UserFunction:
    """A function that the user wrote: a term, a constraint or a black-box objective."""

    name: str
    """The function's name in messages."""

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        """Call the function on each solved case, and return an array of shape (values, cases)."""
        raise NotImplementedError

    def on_vectors(
        self, points: Floats, settings: MatpowerSettings, runpf: Answer | None = None
    ) -> list[Outputs]:
        """Call the function on each candidate, and return its outputs for each.

        Args:
            points: The candidates, with shape (candidates, variables), in the user's units.
            settings: The Octave and the MATPOWER that run a .m file.
            runpf: The server that answers a .m file's calls of runpf, or None for the real one.
        """
        raise NotImplementedError

    def last_case(
        self, point: Floats, settings: MatpowerSettings, runpf: Answer | None = None
    ) -> dict[str, Any]:
        """Call the function at a point. Return its last results of runpf, or {} without any."""
        return {}

    def versions(self, settings: MatpowerSettings, runpf: Answer | None = None) -> dict[str, str]:
        """Return the versions of the programs that run it, other than Python."""
        return {}

    def advice(self, addition: str = "") -> str:
        """Say how to correct a call whose outputs do not fit. `addition` is MATLAB code for it."""
        return "Return f, or a tuple (f, g) or (f, g, h). Several objectives go in a list."

    def as_data(self) -> dict[str, Any]:
        """Return the function as data for JSON. The key "digests" shows whether it was edited."""
        raise NotImplementedError


@dataclass(frozen=True)
class MatlabFunction(UserFunction):
    """A function in a .m file. Octave evaluates a whole batch in one call."""

    code: UserCode
    call: str = ""
    """For an objective, the code that computes f, g and h from x. Default: f = name(x)."""
    setup: str = ""
    """For an objective, the code that runs once in each Octave, before any call."""

    @property
    def name(self) -> str:  # type: ignore[override]
        return self.code.path

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        with user_session(self.code, settings) as session:
            try:
                reply = session.call("matbridge_apply", self.code.function, cases)
            finally:
                session.take_output()
        return np.asarray(reply["values"], dtype=float)

    @cached_property
    def _first_call(self) -> tuple[str, ...]:
        setup = translate(self.setup, self.code.functions).text if self.setup else ""
        return "matbridge_call", "", setup, objective_call.function_body(self.code, self.call)

    @contextmanager
    def _objective_session(
        self, settings: MatpowerSettings, runpf: Answer | None
    ) -> Iterator[UserSession]:
        shims = REAL_RUNPF if runpf is None else FAST_RUNPF
        with user_session(self.code, settings, shims, self._first_call) as session:
            try:
                yield session
            except UserCodeError as error:
                if isinstance(error, UserCodeLost) or error.is_unsupported:
                    raise
                if not objective_call.blames_call(self.code, str(error), error.line):
                    raise
                raise UserCodeError(f"{str(error).rstrip('.')}. {self.advice()}") from None
            finally:
                session.take_output()

    def on_vectors(
        self, points: Floats, settings: MatpowerSettings, runpf: Answer | None = None
    ) -> list[Outputs]:
        with self._objective_session(settings, runpf) as session:
            reply = session.call("matbridge_call", points, answer=runpf).ravel()
        first = 3 * len(points)
        edges = accumulate(map(int, reply[:first].tolist()), initial=first)
        vectors = [reply[start:stop] for start, stop in pairwise(edges)]
        return list(zip(vectors[::3], vectors[1::3], vectors[2::3], strict=True))

    def last_case(
        self, point: Floats, settings: MatpowerSettings, runpf: Answer | None = None
    ) -> dict[str, Any]:
        with self._objective_session(settings, runpf) as session:
            return dict(session.call("matbridge_last_case", point[None], answer=runpf))

    def versions(self, settings: MatpowerSettings, runpf: Answer | None = None) -> dict[str, str]:
        with self._objective_session(settings, runpf) as session:
            return session.versions()

    def advice(self, addition: str = "") -> str:
        if addition:
            call = self.call.rstrip("; \n") or f"f = {self.code.function}(x)"
            return f"Beside 'function', try call: \"{call}; {addition}\"."
        return objective_call.advice(self.code)

    def as_data(self) -> dict[str, Any]:
        texts = {key: text for key, text in (("call", self.call), ("setup", self.setup)) if text}
        digests = {f"'{key}'": short_digest(text.encode()) for key, text in texts.items()}
        code = self.code.model_dump() | {"folder": ""}
        return {"matlab": code, **texts, "digests": self.code.digests() | digests}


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
            | {
                field: {name: float(values[k]) for name, values in named.items()}
                for field, named in cases["named"].items()
            }
            for k, count in enumerate(cases["each"]["iterations"].flat)
        ]
        vectors = list(map(self._as_vector, self._call_each(results)))
        if len(set(map(len, vectors))) > 1:
            raise self._not_numbers()
        return np.column_stack(vectors)

    def _as_vector(self, result: Any) -> Floats:
        try:
            if result is None or np.iscomplexobj(result):
                raise TypeError
            return np.asarray(result, dtype=float).ravel()
        except (TypeError, ValueError):
            raise self._not_numbers() from None

    def _not_numbers(self) -> UserCodeError:
        message = f"{self.name} must return real numbers, and equally many each time."
        return UserCodeError(f"{message} Correct it.")

    def on_vectors(
        self, points: Floats, settings: MatpowerSettings, runpf: Answer | None = None
    ) -> list[Outputs]:
        return list(map(self._as_outputs, self._call_each(list(points.copy()))))

    def _as_outputs(self, result: Any) -> Outputs:
        """Read a tuple as (f, g, h), of which g and h may be missing or None. All else is f."""
        f, *constraints = result if isinstance(result, tuple) and result else (result,)
        if len(constraints) > 2:
            message = f"{self.name} returns a tuple of {len(result)} values. {self.advice()}"
            raise UserCodeError(message)
        g, h = (
            _NOTHING if c is None else self._as_vector(c) for c in (*constraints, None, None)[:2]
        )
        return self._as_vector(f), g, h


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

    def on_vectors(self, points: Any, settings: MatpowerSettings, runpf: Any = None) -> NoReturn:
        raise InputError(
            f"{next(iter(self.data['digests']))} was given as a Python object, which a results "
            "folder cannot hold. Pass the trials to matbridge.evaluate with the same problem."
        )

    def on_cases(self, cases: Cases, settings: MatpowerSettings) -> Floats:
        self.on_vectors(cases, settings)

    def as_data(self) -> dict[str, Any]:
        return self.data


def name_of(given: Any) -> str:
    """Return the name of a callable, or of the function that `file.m` or `file.py:name` means."""
    if callable(given):
        return str(getattr(given, "__name__", "function")).strip("<>")
    python = _PYTHON_FILE.fullmatch(str(given))
    return (python and python[2]) or Path(str(given).replace("\\", "/")).stem


def read_function(given: Any, folder: Path, also: str = "") -> UserFunction:
    """Return the function that the user has given. A relative path starts at `folder`.

    `given` is a callable, `file.m`, `file.py:function`, or `file.py` if the function has the name
    of its file. `also` is further MATLAB code that may name files.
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
    return MatlabFunction(UserCode.read(path, also=f"{also}\n{matpower_functions()}"))


def matpower_functions() -> str:
    """Return their names. A user's copy of one is needed even if only MATPOWER calls it."""
    return " ".join(file.stem for file in (packaged_matpower() / "lib").glob("*.m"))


def announce_own_runpf(code: UserCode) -> None:
    if "runpf.m" in code.sources:
        notice(f"{code.path} has its own runpf.m beside it, so no engine can answer in its place.")


def read_term(given: Any, folder: Path) -> UserFunction:
    """Return a function of runpf's results, which is a term or a limit. See `read_function`."""
    function = read_function(given, folder)
    if not isinstance(function, MatlabFunction):
        return function
    code = function.code
    if is_class(code.sources[code.file]):
        raise InputError(
            f"{code.path} is a class, not a function. Write a file with 'function f = cost(x)' "
            f"that calls its method, as in 'f = evaluate({code.function}(), x);', and name "
            "that file."
        )
    objective_call.check_usual_call(code, "Include it in the first output.")
    return function


def stored_function(data: dict[str, Any]) -> UserFunction:
    """Rebuild a function from the result of `as_data`. None of its code is run."""
    if "matlab" in data:
        return MatlabFunction(
            UserCode(**data["matlab"]), data.get("call", ""), data.get("setup", "")
        )
    if "python" in data:
        return PythonFunction(PythonFile.from_data(data["python"]), data["digests"])
    return UnavailableFunction(data)
