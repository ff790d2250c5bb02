"""A function in a user's Python file. It carries its source, so a worker needs no access to it."""

import contextlib
import hashlib
import sys
import traceback
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from matbridge.bridge.user_session import UserCodeError
from matbridge.files.text import MEGABYTE, read_text


class PythonFile(NamedTuple):
    file: str
    source: str
    function: str

    @classmethod
    def read(cls, path: Path, function: str) -> "PythonFile":
        code = cls(str(path.resolve()), read_text(path, 10 * MEGABYTE), function)
        with code.kept():
            return code

    def digests(self) -> dict[str, str]:
        return {self.function: hashlib.sha256(self.source.encode()).hexdigest()[:12]}

    def as_data(self) -> dict[str, Any]:
        return self._asdict()

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "PythonFile":
        return cls(**data)

    @contextlib.contextmanager
    def kept(self) -> Iterator[Callable[..., Any]]:
        """The function, loaded once. An error in the block is given the file's line."""
        try:
            yield _loaded(self)
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            lines = [frame.lineno for frame in frames if frame.filename == self.file]
            place = f"{self.file}, line {lines[-1]}" if lines else self.file
            raise UserCodeError(f"{place}: {type(error).__name__}: {error}") from None


@lru_cache(maxsize=32)
def _loaded(code: PythonFile) -> Any:
    names = {"__name__": "matbridge_own", "__file__": code.file}
    sys.path.append(str(Path(code.file).parent))
    try:
        exec(compile(code.source, code.file, "exec"), names)
    finally:
        sys.path.pop()
    return names[code.function]
