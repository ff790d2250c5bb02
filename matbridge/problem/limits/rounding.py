"""Keeping our own rounding from breaking a limit that the user's numbers meet exactly.

In binary numbers, 130.3 − 100.3 is 30.000000000000014. The allowance for that is a few units in
the last place of the operands, which is far less than any power flow's tolerance.
"""

import numpy as np

from matbridge.arrays import Floats

ROUNDING = 4 * float(np.finfo(float).eps)


def rounded_onto_limits(
    values: Floats, lower: Floats | float, upper: Floats | float, magnitude: Floats
) -> Floats:
    """Return the values, with those that rounding alone puts past a limit moved onto it.

    `magnitude` is the sum of the absolute values of the numbers that each value is computed from.
    """
    allowed = np.minimum(np.maximum(values, lower), upper)
    return np.where(np.abs(values - allowed) <= ROUNDING * magnitude, allowed, values)
