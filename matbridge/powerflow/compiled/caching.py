"""Compilation with numba, with a cache on disk that may be missing, read-only or damaged."""

import contextlib
import hashlib
import inspect
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

from matbridge.activity import step, untimed
from matbridge.errors import notice


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function. Use it as `@compiled`, or as `@compiled(...)` with options of `njit`.

    The compiled function releases the GIL. In it, 1 / 0 is infinite and raises no error.
    """
    if function is None:
        return partial(compiled, **options)
    # numba notices changes only in the function's own file. A digest in the name makes it also
    # notice changes in the files whose functions may be inlined.
    function.__qualname__ += "_" + _source_digest(Path(inspect.getfile(function)).parent)
    dispatcher = njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    announced = step("compiling the numba engine, or loading it")(dispatcher.compile)
    dispatcher.compile = untimed()(announced)
    try:
        dispatcher._cache = _FaultTolerantCache(function)
    except (RuntimeError, OSError):  # No cache folder is writable.
        _announce_no_cache()
    return dispatcher


class _FaultTolerantCache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can raise any exception.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, result: Any) -> None:
        try:
            super().save_overload(signature, result)
        except Exception:  # The disk is full, or a damaged index cannot be replaced.
            _announce_no_cache()


@cache
def _source_digest(folder: Path) -> str:
    files = sorted(folder.glob("*.py")) + sorted(Path(__file__).parent.glob("*.py"))
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:12]


@cache
def _announce_no_cache() -> None:
    notice(
        "numba cannot store its compiled code, so every start compiles it again. "
        "Set NUMBA_CACHE_DIR to a folder that you can write to."
    )
