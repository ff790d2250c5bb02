"""Refusing per cent where a key is in per unit.

These checks are not part of the keys' models, because a stored problem must open whatever it holds.
"""

from collections.abc import Sequence

import numpy as np

from matbridge.errors import notice
from matbridge.files.yaml_reader import KeyPath
from matbridge.grid import columns as c
from matbridge.grid.case import Case
from matbridge.problem.context import SpecError
from matbridge.problem.controls.placed.tcsc import SeriesCompensators
from matbridge.problem.controls.tap import Tap
from matbridge.problem.controls.vg import VoltageSetpoint
from matbridge.problem.reading.problem_keys import ProblemSpec

# No voltage, ratio or emergency rating is this many times its nominal value.
_IMPLAUSIBLE = 3
# A round number such as 100 or 999 can stand for no upper limit, but 105 or 110 cannot.
_UPPER_PER_CENT = (100, 150)
_WIDEST_DEVIATION = 20
# A larger factor stands for no limit.
_FACTOR_PER_CENT = (20, 500)
_LEAST_COMPENSATION = -10
_IMPEDANCE_PER_CENT = (50, 200)


def refuse_unit_slips(spec: ProblemSpec, case: Case) -> None:
    """Raise a SpecError at the first key that is in per cent. `case` is the unedited one."""
    ratios = np.maximum(np.abs(case.branch[:, c.TAP]), 1)
    if spec.load_voltage:
        _check_range(spec.load_voltage, ("load_voltage",))
    for index, keys in enumerate(spec.controls):
        place: KeyPath = ("controls", index, "bounds")
        if isinstance(keys, VoltageSetpoint | Tap) and keys.bounds:
            _check_range(keys.bounds, place, ratios.max() if isinstance(keys, Tap) else 1)
        if isinstance(keys, SeriesCompensators) and keys.bounds[0] <= _LEAST_COMPENSATION:
            raise _in_per_cent(place, keys.bounds[0], "a share of x", f"{keys.bounds[0] / 100:g}")
    for row, nominal in enumerate(ratios.tolist(), 1):
        branch = spec.branches.get(str(row))
        if branch and branch.ratio and branch.ratio > _IMPLAUSIBLE * nominal:
            place = ("branches", str(row), "ratio")
            raise _in_per_cent(place, branch.ratio, "in per unit", f"{branch.ratio / 100:g}")
    factor = spec.outages.rating_factor if spec.outages else 1
    if _FACTOR_PER_CENT[0] <= factor < _FACTOR_PER_CENT[1]:
        meant = f"{factor / 100:g} (or 1000 for no limit)"
        raise _in_per_cent(("outages", "rating_factor"), factor, "a factor", meant)


def refuse_voltage_limits_in_per_cent(case: Case) -> None:
    """Raise a SpecError if the edited case has them."""
    live = case.bus[:, c.BUS_TYPE] != c.ISOLATED
    for row in np.flatnonzero(live & (case.bus[:, c.VMIN] > _IMPLAUSIBLE)).tolist():
        raise SpecError(
            ("case",),
            f"{case.label('bus', row)} has Vmin = {case.bus[row, c.VMIN]:g}, but voltage limits "
            "are in per unit. Write like 0.95 and 1.05 in the case.",
        )


def announce_doubtful_units(spec: ProblemSpec, case: Case) -> None:
    """Give a notice for each number that may be in per cent, but may also be meant."""
    factor = spec.outages.rating_factor if spec.outages else 1
    if _IMPLAUSIBLE < factor < _FACTOR_PER_CENT[0]:
        notice(
            f"outages.rating_factor allows {factor:g} times each rating. For {factor:g} % more, "
            f"write {1 + factor / 100:g}."
        )
    for number, branch in spec.branches.items():
        for key, column in (("r", c.BR_R), ("x", c.BR_X), ("b", c.BR_B)):
            value = getattr(branch, key) or 0
            given = case.branch[int(number) - 1, column]
            if given and _IMPEDANCE_PER_CENT[0] <= value / given <= _IMPEDANCE_PER_CENT[1]:
                notice(
                    f"branches.{number}.{key} is {value:g}, and the case has {given:g}. Both are "
                    f"in per unit. If you mean per cent, write {value / 100:g}."
                )


def _check_range(bounds: Sequence[float], place: KeyPath, nominal: float = 1) -> None:
    lower, upper = bounds
    if 0 < upper == -lower <= _WIDEST_DEVIATION:
        share = upper / 100 if upper >= 1 else upper
        raise SpecError(
            place,
            "these are the limits themselves in per unit, and not deviations. "
            f"Write [{1 - share:g}, {1 + share:g}].",
        )
    if lower > _IMPLAUSIBLE * nominal:
        meant = f"[{lower / 100:g}, {upper / 100:g}]" if lower >= 50 else "like [0.95, 1.05]"
        raise _in_per_cent(place, lower, "in per unit", meant)
    if _UPPER_PER_CENT[0] < upper / nominal <= _UPPER_PER_CENT[1]:
        raise _in_per_cent(place, upper, "in per unit", f"[{lower:g}, {upper / 100:g}]")


def _in_per_cent(place: KeyPath, value: float, unit: str, meant: str) -> SpecError:
    return SpecError(place, f"{value:g} looks like per cent, but this is {unit}. Write {meant}.")
