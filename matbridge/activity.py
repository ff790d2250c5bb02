"""The current step of work: its name for the command line, and whether it counts in a trial's time.

    with step("compiling the numba engine"):
        ...

When a step takes long, its name is shown after the words "Working for 8 s: ". If steps are nested,
the innermost is shown. A program that uses the API has no listener, so its steps print nothing.
"""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_names: dict[object, str] = {}
_listeners: list[Callable[[str], None]] = []


@contextmanager
def step(name: str) -> Iterator[Callable[[str], None]]:
    """Name the work that a block does. Yield a function that changes the name."""
    key = object()

    def rename(new_name: str) -> None:
        if _names.get(key) != new_name:
            _names[key] = new_name
            _announce()

    rename(name)
    try:
        yield rename
    finally:
        del _names[key]
        _announce()


@contextmanager
def listening(listener: Callable[[str], None]) -> Iterator[None]:
    """Pass each change of the current step's name to `listener`."""
    _listeners.append(listener)
    try:
        yield
    finally:
        _listeners.remove(listener)


def _announce() -> None:
    """Pass the name of the innermost step to each listener, or "" if there is no step."""
    for listener in _listeners:
        listener(["", *_names.values()][-1])


class _UntimedSeconds(threading.local):
    total = 0.0


_untimed = _UntimedSeconds()


def work_clock() -> float:
    """Return the seconds on a clock that stands still while this thread is in `untimed`."""
    return time.perf_counter() - _untimed.total


@contextmanager
def untimed() -> Iterator[None]:
    """Keep a preparation, such as compiling or starting Octave, out of the time of a trial."""
    start = work_clock()
    try:
        yield
    finally:
        _untimed.total += work_clock() - start
