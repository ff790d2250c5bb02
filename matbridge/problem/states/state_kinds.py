"""The kinds of state. Each takes the states so far, and gives those that replace them."""

from collections.abc import Callable

from matbridge.problem.context import Context
from matbridge.problem.states import outages, profile
from matbridge.problem.states.state import State

STATE_KINDS: tuple[Callable[[Context, list[State]], list[State]], ...] = (
    profile.each_hour,
    outages.after_each_outage,
)


def build_states(context: Context) -> list[State]:
    states = [State()]
    for kind in STATE_KINDS:
        states = kind(context, states)
    return states
