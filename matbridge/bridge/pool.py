"""Sessions that outlive a unit of work, because Octave takes seconds to start."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

from matbridge.bridge.session import Session

# Each holds an Octave, and a study may compare dozens of .m files.
_MOST_KEYS = 6
_idle: dict[Hashable, list[Session]] = {}
_lock = threading.Lock()


@contextmanager
def borrowed(key: Hashable, create: Callable[[], Session]) -> Iterator[Session]:
    """An idle session that was created under this key, or a new one. No two threads share one."""
    with _lock:
        session = _idle[key].pop() if _idle.get(key) else None
    session = session or create()
    try:
        yield session
    finally:
        with _lock:
            _idle[key] = [*_idle.pop(key, []), session]  # the latest key comes last
            _close_all_but(_MOST_KEYS)


def close_idle() -> None:
    with _lock:
        _close_all_but(0)


def _close_all_but(kept: int) -> None:
    while len(_idle) > kept:
        for session in _idle.pop(next(iter(_idle))):
            session.close()
