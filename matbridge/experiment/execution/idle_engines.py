"""Engines that outlive a task, because Octave takes seconds to start. No two threads share one."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

from matbridge.bridge import pool
from matbridge.bridge.settings import MatpowerSettings
from matbridge.powerflow.engine import Engine
from matbridge.powerflow.select import open_engine

_idle: dict[tuple[str, str], list[Engine]] = {}
_idle_lock = threading.Lock()


@contextmanager
def borrowed_engine(name: str, settings: MatpowerSettings) -> Iterator[Engine]:
    key = (name, settings.model_dump_json())
    with _idle_lock:
        engine = _idle[key].pop() if _idle.get(key) else None
    engine = engine or open_engine(name, settings)
    try:
        yield engine
    finally:
        with _idle_lock:
            _idle.setdefault(key, []).append(engine)


def close_idle_engines() -> None:
    with _idle_lock:
        while _idle:
            for engine in _idle.popitem()[1]:
                engine.close()
    pool.close_idle()
