"""The length of a .m algorithm's schedule, which is found by dry runs.

Many algorithms shrink their steps with t / T, so they must reach the iteration T to converge. How
many evaluations that takes depends on the file. A dry run counts them on a cheap test function.
"""

import math
from collections.abc import Callable

# The two short runs from which the evaluations are extrapolated have about these iterations.
_SHORT_RUNS = (12, 24)
# A dry run is stopped after this many budgets.
_MAX_BUDGETS = 10
_MAX_REFINEMENTS = 8
# Each further dry run takes as long as a trial, so this share of the budget may stay unused.
_CLOSE_ENOUGH = 0.005

Count = Callable[[int, int], float]
"""Given T and a limit, it returns a dry run's evaluations, or infinity if they exceed the limit."""


def _line_through_short_runs(count: Count, limit: int) -> tuple[float, float] | None:
    """Return a and b of evaluations = a + b T, or None if the short runs do not show them."""
    short, longer = _SHORT_RUNS
    if (first := count(short, limit)) < (second := count(longer, limit)) < math.inf:
        slope = (second - first) / (longer - short)
        return first - slope * short, slope
    return None


def schedule_length(count: Count, iterations: int, budget: int) -> float | None:
    """Return the evaluations that the file needs for T iterations, or None if it never ends."""
    limit = _MAX_BUDGETS * budget
    if (length := count(iterations, limit)) < math.inf:
        return length
    if count(1, limit) == math.inf:
        return None
    line = _line_through_short_runs(count, limit)
    return max(limit, line[0] + line[1] * iterations) if line else limit


def fitted_iterations(count: Count, first_guess: int, budget: int) -> int:
    """Return the largest T whose evaluations fit into the budget, or about that.

    This is regula falsi between a T that fits and one that does not, after an extrapolation from
    two short runs. A ValueError says why no T fits.
    """
    limit = 2 * budget
    low = 1
    at_low = count(1, limit)
    if at_low > budget:
        raise ValueError("even T = 1 takes more evaluations than the budget has")
    high = math.inf
    at_high = math.inf
    guess: float = first_guess
    if line := _line_through_short_runs(count, limit):
        guess = (budget - line[0]) / line[1]
        if math.isclose(line[0] + line[1], at_low):  # The third short run is on the line too.
            return math.floor(guess + 1e-9)
    for _ in range(_MAX_REFINEMENTS):
        iterations = int(min(max(guess, low + 1), high - 1))
        if iterations <= low or at_low > (1 - _CLOSE_ENOUGH) * budget:
            break
        if (evaluations := count(iterations, limit)) <= budget:
            low = iterations
            at_low = evaluations
        else:
            high = iterations
            at_high = evaluations
        if at_high < math.inf:
            guess = low + (budget - at_low) * (high - low) / (at_high - at_low)
        else:
            guess = min(low * budget / max(at_low, 1), (low + high) / 2)
    if high == math.inf and at_low == count(1, limit):
        raise ValueError("its number of evaluations does not depend on T")
    return low
