"""A pool of idle Octave sessions and engines, kept because Octave takes seconds to start."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from typing import Any, Protocol, TypeVar


class Closable(Protocol):
    def close(self) -> None: ...


Resource = TypeVar("Resource", bound=Closable)

# Each key may hold an Octave, and a study may compare dozens of .m files. Two keys are for engines.
_MAX_KEYS = 8
_idle: dict[Hashable, list[Any]] = {}
_lock = threading.Lock()


@contextmanager
def borrowed(key: Hashable, create: Callable[[], Resource]) -> Iterator[Resource]:
    """Lend an idle resource that has this key, or else a new one, to one user at a time."""
    with _lock:
        resource = _idle[key].pop() if _idle.get(key) else None
    resource = resource or create()
    try:
        yield resource
    finally:
        with _lock:
            _idle[key] = [*_idle.pop(key, []), resource]  # The most recent key comes last.
            _close_all_but(_MAX_KEYS)


def close_idle() -> None:
    with _lock:
        _close_all_but(0)


def _close_all_but(kept: int) -> None:
    """Close the resources of the least recently used keys, until `kept` keys remain."""
    while len(_idle) > kept:
        for resource in _idle.pop(next(iter(_idle))):
            resource.close()
