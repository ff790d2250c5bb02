"""A user's .m code in an Octave of its own, with its errors given by file and line.

    code = UserCode.read(path)                    # once, while reading the YAML file
    with user_session(code, settings) as session:  # wherever it runs; cheap after the first time
        reply = session.call("matbridge_yours", code.function, rows)
        printed = session.take_output()

- `call` is `Session.call`. It runs one of our functions in `octave/bridge`, which calls the user's
  by name (`feval`), as often as a batch needs, and returns a struct. Arguments and results are as
  in `values.py`. With `answer=`, that function can call back through `matbridge_ask`.
- Octave works in a translated copy of the code's folder, which comes first on the path. Then come
  MATPOWER and our stand-ins: plots do nothing, and missing toolbox functions are supplied.
- An error, a hang (`matpower.timeout`) or an `exit` raises `UserCodeError`, with the user's own
  file and line where there is one. It is not tried again. The next call gets a fresh Octave.
- Each distinct warning of Octave's becomes a notice.
- Globals and persistent variables last from call to call, until `forget()`.
- `user_session` lends a session from `pool.py`, and `pool.close_idle()` ends it. An owner that has
  a `close` of its own can keep a `UserSession` instead, which can be pickled, forked and shared by
  threads.
"""

import os
import re
from collections.abc import Sequence
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, cast

from matbridge.bridge import pool
from matbridge.bridge.m_errors import explain
from matbridge.bridge.process import Answer, OctaveHung, OctaveLost
from matbridge.bridge.session import OctaveRefusal, Session
from matbridge.bridge.settings import INSTALL_OCTAVE, MatpowerSettings, find_octave
from matbridge.bridge.stand_ins import install_stand_ins
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.values import as_bytes
from matbridge.errors import InputError, OctaveError, notice
from matbridge.files.text import NUMBER

_WARNING = re.compile(r"\bwarning: (.*\S)")
_MOST_WARNINGS = 50


class UserCodeError(InputError):
    """The user's code failed. The message starts with the place."""

    def __init__(self, message: str, line: int | None = None, is_lacking: bool = False) -> None:
        super().__init__(message)
        self.line = line
        """None if no line of the user's was running, as when the call itself does not fit."""
        self.is_lacking = is_lacking
        """True if it uses a form that Octave lacks, whichever way it is called."""


class UserCodeLost(UserCodeError):
    """It hung, or its Octave ended."""


class UserCodeKilled(UserCodeLost):
    """Its Octave was killed or crashed, which need not be the code's fault."""


class UserSession(Session):
    """`stand_ins` names further folders of `octave/stand_ins` to put on the path."""

    def __init__(
        self, code: UserCode, settings: MatpowerSettings, stand_ins: Sequence[str] = ()
    ) -> None:
        if find_octave(settings) is None:
            raise OctaveError(
                f"{code.path} needs GNU Octave, which was not found. {INSTALL_OCTAVE}"
            )
        super().__init__(settings)
        self.code = code
        self._stand_ins = tuple(stand_ins)
        self._home = Path()
        self._output = ""
        self._warnings: set[str] = set()

    def __reduce__(self) -> tuple[Any, ...]:
        return UserSession, (self.code, self.settings, self._stand_ins)

    def forget(self) -> None:
        """Put variables, path and files back as they were before the code first ran."""
        with self._lock:
            if self.process is not None and self.process.usable:
                self.code.unpack(self.process.folder / "user")
            self.call("matbridge_reset")

    def take_output(self) -> str:
        """What the code has printed since this was last asked, also before a failure."""
        output = self._output
        self._output = ""
        return output

    def _collect_output(self) -> None:
        """Keep what Octave has printed, and pass on each distinct warning once."""
        assert self.process is not None
        printed = self.process.take_output()
        self._output += printed
        for warning in _WARNING.findall(printed):
            # Warnings that differ only in a number, such as a condition number, count as one.
            kind = NUMBER.sub("", warning)
            if kind not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
                self._warnings.add(kind)
                warning = warning.replace(str(self._home), self.code.folder)
                notice(f"While {self.code.file} ran, Octave warned: {warning}")

    def _start(self) -> None:
        super()._start()
        assert self.process is not None
        self._home = self.code.unpack(self.process.folder / "user")
        first, last = install_stand_ins(self.process.folder / "stand_ins", self._stand_ins)
        names = tuple(self.code.functions)
        folders = (tuple(map(as_bytes, first)), tuple(map(as_bytes, last)))
        self._request("matbridge_reset", (as_bytes(self._home), names, *folders))
        self.process.take_output()

    def _serve(
        self, function: str, arguments: tuple[Any, ...], answer: Answer | None
    ) -> dict[str, Any]:
        assert self.process is not None
        self.process.check_alive()  # one that died while idle is simply replaced
        try:
            return super()._serve(function, arguments, answer)
        except OctaveRefusal as refusal:
            raise self._placed(refusal) from None
        except OctaveLost as error:
            raise self._lost(error) from None
        finally:
            self._collect_output()

    def _lost(self, error: OctaveLost) -> Exception:
        """Return the error for an Octave that hung or ended. The call is then not repeated."""
        if isinstance(error, OctaveHung):
            return UserCodeLost(f"{self.code.path} seems to hang: {error}.")
        return UserCodeKilled(
            f"{self.code.path}: Octave ended while it ran ({error}). "
            "Check whether it runs out of memory, or calls compiled code that crashes."
        )

    def _placed(self, refusal: OctaveRefusal) -> UserCodeError:
        text = str(refusal).replace(str(self._home), self.code.folder)
        message, syntax_error, is_lacking = explain(text, self.code.file, set(self.code.functions))
        frames = re.findall(r"^(.+):(\d+)$", refusal.trace, re.MULTILINE)
        for file, number in [syntax_error, *frames] if syntax_error else frames:
            if (name := self._source_name(file)) is None:
                continue
            line = int(number)
            if syntax_error:
                source = "".join(self.code.sources[name].split("\n")[line - 1 : line]).strip()
                message += (
                    f" in '{source[:80]}'. If the line runs in MATLAB, Octave lacks this form: "
                    "write it in another way"
                )
            own = os.path.normpath(Path(self.code.folder, name))
            return UserCodeError(f"{own}, line {line}: {message}", line, is_lacking)
        message = text if syntax_error else message
        return UserCodeError(f"{self.code.path}: {message}", None, is_lacking)

    def _source_name(self, file: str) -> str | None:
        """Return the key in `code.sources` of a file that Octave ran, if it is the user's."""
        for name in self.code.sources:
            for folder in (self._home, self.code.folder):
                if Path(os.path.normpath(Path(folder, name))) == Path(os.path.normpath(file)):
                    return name
        return None


def user_session(
    code: UserCode, settings: MatpowerSettings, stand_ins: Sequence[str] = ()
) -> AbstractContextManager[UserSession]:
    """Borrowed for the length of the `with` block."""
    key = (code.path, *code.digests().items(), settings.model_dump_json(), *stand_ins)
    lent = pool.borrowed(key, lambda: UserSession(code, settings, stand_ins))
    return cast(AbstractContextManager[UserSession], lent)
