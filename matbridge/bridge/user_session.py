"""Running a user's .m code in a separate Octave, with errors that name the user's file and line.

    code = UserCode.read(path)  # This is done once, while the YAML file is read.
    with user_session(code, settings) as session:  # Only the first use starts an Octave.
        reply = session.call("matbridge_yours", code.function, rows)
        printed = session.take_output()

- `call` is `Session.call`. It runs a function of `octave/bridge`, which calls the user's function
  with `feval` as often as a batch needs, and returns the results. `channel.py` lists the types of
  arguments and results. With `answer=`, Octave can call back into Python through `matbridge_ask`.
- Octave works in a translated copy of the user's folder, which comes first on the path. MATPOWER
  and the shims follow. With the shims, plots do nothing and missing toolbox functions exist.
- An error, a hang (`matpower.timeout`) or an `exit` raises `UserCodeError`, with the user's file
  and line if they are known. The call is not repeated. The next call gets a new Octave.
- Each distinct warning from Octave becomes a notice.
- Global and persistent variables last from call to call, until `reset()`.
- `user_session` borrows a session from `pool.py`, and `pool.close_idle()` ends that session. An
  object with its own `close` method can keep a `UserSession` instead. A `UserSession` can be
  pickled, forked, and shared by threads.
"""

import os
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from matbridge.bridge import pool
from matbridge.bridge.channel import as_bytes
from matbridge.bridge.process import OctaveHung, OctaveLost, Request
from matbridge.bridge.session import OctaveCallError, Session
from matbridge.bridge.settings import (
    INSTALL_OCTAVE,
    MatpowerSettings,
    find_octave,
    function_folders,
)
from matbridge.bridge.shims import install_shims
from matbridge.bridge.user_code import UserCode
from matbridge.errors import InputError, OctaveError, notice
from matbridge.files.text import NUMBER

_MAX_WARNINGS = 50
_WARNING = re.compile(r"\bwarning: (.*\S)")
# Octave 7 and Octave 10 word a syntax error differently.
_SYNTAX_ERROR = re.compile(
    r".*?error near line (?P<line>\d+)(?:, column \d+)? (?:of|in) file (?P<file>.+?\.m)\b"
)
_UNDEFINED = re.compile(r"'(\w+)' undefined")
_KNOWN_TO_BE_MISSING = re.compile(r"not yet implemented|Octave Forge|provided in the \w+ package")
_UNSUPPORTED_CALL = re.compile(
    r"Invalid call to (\w+)|(\w+): (?:function called with too many|unrecognized \w+ argument)"
)
_SOLVER_ADVICE = "Use Octave's sqp or fminsearch, or MATPOWER's mips"
_TABLE_ADVICE = "Use a matrix or a struct"
_FILE_ADVICE = "Save the numbers as a CSV file, and use readmatrix"
# This holds the advice for each common MATLAB function that Octave lacks.
_ALTERNATIVES = {
    **dict.fromkeys(["table", "array2table", "struct2table", "categorical"], _TABLE_ADVICE),
    **dict.fromkeys(["readtable", "readcell", "xlsread"], _FILE_ADVICE),
    **dict.fromkeys(["writetable", "writematrix", "xlswrite"], "Remove the line"),
    **dict.fromkeys(["fmincon", "optimoptions", "particleswarm", "ga"], _SOLVER_ADVICE),
    **dict.fromkeys(["parpool", "gcp"], "Remove the line, and use --workers"),
    "linprog": "Use Octave's glpk",
    "quadprog": "Use Octave's qp",
    "dictionary": "Use containers.Map",
    "datetime": "Use clock or now",
    "histcounts": "Use histc",
    "datasample": "Use randsample",
}


def _explain(message: str, code: UserCode) -> tuple[str, bool]:
    """Reword an error of Octave for a user whose code runs in MATLAB.

    Return the new message, and whether the cause is something that Octave lacks.
    """
    if undefined := _UNDEFINED.match(message):
        name = undefined[1]
        add_file = f"put {name}.m beside {code.file}"
        if name in _ALTERNATIVES or _KNOWN_TO_BE_MISSING.search(message):
            remedy = _ALTERNATIVES.get(name, "Write the line without it")
            return f"Octave lacks MATLAB's function '{name}'. {remedy}, or {add_file}", True
        return f"'{name}' undefined. If it is a function, {add_file}", False
    call = _UNSUPPORTED_CALL.match(message)
    if call and (name := call[1] or call[2]) not in code.functions:
        text = (
            f"Octave's {name} does not take these arguments. If the line runs in MATLAB, Octave "
            f"lacks this form: write it with fewer options, as 'help {name}' in Octave shows"
        )
        return text, True
    return message, message.startswith("Octave lacks")


class UserCodeError(InputError):
    """The user's code failed. The message starts with the file, and the line if it is known."""

    def __init__(self, message: str, line: int | None = None, is_unsupported: bool = False) -> None:
        super().__init__(message)
        self.line = line
        """The line of the user's file. It is None if none was running, as after a wrong call."""
        self.is_unsupported = is_unsupported
        """True if the code uses something that Octave lacks, so that no other call would help."""


class UserCodeLost(UserCodeError):
    """The user's code hung, or its Octave ended."""


class UserCodeKilled(UserCodeLost):
    """Octave was killed or crashed. That need not be the fault of the user's code."""


class UserSession(Session):
    """A session for a user's code."""

    def __init__(
        self,
        code: UserCode,
        settings: MatpowerSettings,
        shims: Sequence[str] = (),
        first_call: Sequence[str] = (),
    ) -> None:
        """Prepare a session, without starting Octave.

        Args:
            code: The user's files.
            settings: The Octave and the MATPOWER to use.
            shims: The optional folders of `octave/shims` to use. A later one hides an earlier one.
            first_call: A function and its arguments, which each new Octave calls first. They
                arrive as byte values. During that call, runpf is MATPOWER's own.
        """
        if find_octave(settings) is None:
            message = f"{code.path} needs GNU Octave, which was not found. {INSTALL_OCTAVE}"
            raise OctaveError(message)
        super().__init__(settings)
        self.code = code
        self._shims = tuple(shims)
        self._first_call = tuple(first_call)
        self._copy_folder = Path()
        self._output = ""
        self._warnings: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return UserSession, (self.code, self.settings, self._shims, self._first_call)

    def reset(self) -> None:
        """Restore the variables, the path and the files to what they were before the code ran."""
        with self._lock:
            if self.process is not None and self.process.usable:
                self._unpack()
            self.call("matbridge_reset")

    def take_output(self) -> str:
        """Return what the code has printed since the last call of this method.

        Output from before a failure is included.
        """
        output = self._output
        self._output = ""
        return output

    def _collect_output(self) -> None:
        """Keep what Octave has printed, and pass on each distinct warning once."""
        assert self.process is not None
        printed = self.process.take_output()
        self._output += printed
        for warning in _WARNING.findall(printed):
            # Warnings that differ only in a number, such as a condition number, are duplicates.
            wording = NUMBER.sub("", warning)
            if wording not in self._warnings and len(self._warnings) < _MAX_WARNINGS:
                self._warnings.add(wording)
                warning = warning.replace(str(self._copy_folder), self.code.folder)
                notice(f"While {self.code.file} ran, Octave warned: {warning}")

    def _unpack(self) -> Path:
        """Write the copy of the user's files, and return its folder."""
        assert self.process is not None
        return self.code.unpack(self.process.folder / "user")

    def _start(self) -> None:
        super()._start()
        assert self.process is not None
        self._copy_folder = self._unpack()
        matpower_lib = function_folders(self._matpower)[0]
        first, last = install_shims(self.process.folder / "shims", self._shims, matpower_lib)
        names = tuple(self.code.functions)
        folders = (tuple(map(as_bytes, first)), tuple(map(as_bytes, last)))
        self._send(Request("matbridge_reset", (as_bytes(self._copy_folder), names, *folders)))
        self.process.take_output()
        if self._first_call:
            function, *texts = self._first_call
            self._attempt(Request(function, tuple(map(as_bytes, texts)), lambda _: [0]))

    def _attempt(self, request: Request) -> Any:
        assert self.process is not None
        self.process.check_alive()  # An Octave that died while idle is replaced without an error.
        try:
            return super()._attempt(request)
        except OctaveCallError as refusal:
            raise self._located_error(refusal) from None
        except OctaveLost as error:
            raise self._lost_error(error) from None
        finally:
            self._collect_output()

    def _lost_error(self, error: OctaveLost) -> Exception:
        """Return the error to raise when Octave has hung or ended.

        A UserCodeError ends the call. A subclass can return `error` itself to have the call
        repeated.
        """
        if isinstance(error, OctaveHung):
            return UserCodeLost(f"{self.code.path} seems to hang: {error}.")
        return UserCodeKilled(
            f"{self.code.path}: Octave ended while it ran ({error}). "
            "Check whether it runs out of memory, or calls compiled code that crashes."
        )

    def _located_error(self, refusal: OctaveCallError) -> UserCodeError:
        """Return the error, located at the innermost line of the user's code that led to it."""
        text = str(refusal).replace(str(self._copy_folder), self.code.folder)
        frames = re.findall(r"^(.+):(\d+)$", refusal.trace, re.MULTILINE)
        if syntax_error := _SYNTAX_ERROR.match(text):
            # Only the message says where a syntax error is. The call stack does not.
            frames.insert(0, syntax_error.group("file", "line"))
        message, is_unsupported = (text, True) if syntax_error else _explain(text, self.code)
        for file, number in frames:
            if (name := self._source_name(file)) is None:
                continue
            line = int(number)
            if syntax_error:
                source = "".join(self.code.sources[name].split("\n")[line - 1 : line]).strip()
                message = (
                    f"syntax error in '{source[:80]}'. If the line runs in MATLAB, Octave lacks "
                    "this form: write it in another way"
                )
            path = os.path.normpath(Path(self.code.folder, name))
            return UserCodeError(f"{path}, line {line}: {message}", line, is_unsupported)
        return UserCodeError(f"{self.code.path}: {message}", None, is_unsupported)

    def _source_name(self, file: str) -> str | None:
        """Return the key in `code.sources` of a file that Octave ran, if it is the user's."""
        for name in self.code.sources:
            for folder in (self._copy_folder, self.code.folder):
                if Path(os.path.normpath(Path(folder, name))) == Path(os.path.normpath(file)):
                    return name
        return None


def user_session(
    code: UserCode,
    settings: MatpowerSettings,
    shims: Sequence[str] = (),
    first_call: Sequence[str] = (),
) -> AbstractContextManager[UserSession]:
    """Borrow a session for this code from the pool, until the `with` block ends."""
    key = (code.identity, settings.model_dump_json(), *shims, *first_call)
    return pool.borrowed(key, lambda: UserSession(code, settings, shims, first_call))
