"""The kinds of state. Each takes the states so far, and gives those that replace them."""

from collections.abc import Callable

from matbridge.problem.context import Context
from matbridge.problem.states import outages, profile
from matbridge.problem.states.state import OperatingPoint

EXPANSION_KINDS: tuple[Callable[[Context, list[OperatingPoint]], list[OperatingPoint]], ...] = (
    profile.each_hour,
    outages.after_each_outage,
)


def build_states(context: Context) -> list[OperatingPoint]:
    states = [OperatingPoint()]
    for kind in EXPANSION_KINDS:
        states = kind(context, states)
    return states
