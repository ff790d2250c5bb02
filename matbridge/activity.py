"""The name of the current step of work, which the command line shows when the step takes long.

    with step("compiling the numba engine"):
        ...

The name is shown after the words "Working for 8 s: ". If steps are nested, the innermost is shown.
Without a listener, as in a program that uses the API, a step prints nothing.
"""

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
