"""Sessions that outlive a unit of work, because Octave takes seconds to start."""

import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager

from matbridge.bridge.session import Session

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
            _idle.setdefault(key, []).append(session)


def close_idle() -> None:
    with _lock:
        while _idle:
            for session in _idle.popitem()[1]:
                session.close()
