"""Compiling with numba, with a cache on disk that may be missing, read-only or damaged."""

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

from matbridge.activity import step
from matbridge.errors import notice


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """`@compiled` or `@compiled(options of njit)`. It frees the GIL, and 1 / 0 is infinite."""
    if function is None:
        return partial(compiled, **options)
    # numba watches the function's own file only, so the name is made to hold what it may inline.
    function.__qualname__ += "_" + _digest(Path(inspect.getfile(function)).parent)
    dispatcher = njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    dispatcher.compile = step("compiling the numba engine, or loading it")(dispatcher.compile)
    try:
        dispatcher._cache = _ForgivingCache(function)
    except (RuntimeError, OSError):  # no folder can be written
        _announce_no_cache()
    return dispatcher


class _ForgivingCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # a damaged pickle can raise anything
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # a full disk, or a damaged index that cannot be replaced
            _announce_no_cache()


@cache
def _digest(folder: Path) -> str:
    files = sorted(folder.glob("*.py")) + sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


@cache
def _announce_no_cache() -> None:
    notice(
        "numba cannot store its compiled code, so every start compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
