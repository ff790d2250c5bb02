"""A day's dispatch with ramps and a store, on loads that the case can serve."""

from dataclasses import replace

import numpy as np

from matbridge.errors import notice
from matbridge.grid import columns as c
from matbridge.templates.dispatch import add_dispatch, add_objectives, ample_output
from matbridge.templates.draft import Draft, Noted, rounded
from matbridge.templates.trial_run import MOST_CONTROLS, violations_left
from matbridge.templates.widening import widen_limits

# From the night's low at 0 to the evening's peak at 1.
_SHAPE = (
    *(0.12, 0.05, 0.02, 0, 0.02, 0.11, 0.3, 0.54, 0.7, 0.75, 0.77, 0.74),
    *(0.68, 0.65, 0.63, 0.67, 0.77, 0.93, 1, 0.95, 0.79, 0.58, 0.37, 0.21),
)
# In per cent of the case's load, by preference.
_LOWS = (60, 75, 90, 97)
_MOST_VARIABLES = 320
_STORE_SHARE = 0.05


def day(draft: Draft) -> None:
    draft.about = (
        "A dispatch for each hour, tied together by ramps and a store. The profile, the ramps and "
        "the store are examples, sized to the case: put in your own."
    )
    buses = draft.largest_loads(c.PD, 1)
    if not buses:
        raise draft.unsuitable("it has no load bus for a store. Choose another case.")
    add_dispatch(draft, taps=False)
    add_objectives(draft)
    widen_limits(draft)
    low = _lowest_load(draft)
    variables = len(draft.definition().names) + 1
    hours = next((n for n in (24, 12, 8, 6, 4) if n * variables <= _MOST_VARIABLES), 3)
    # Fewer hours sample the same day, and always its peak.
    shape = np.array(_SHAPE)[np.argmax(_SHAPE) % (24 // hours) :: 24 // hours]
    loads = np.round(low + (100 - low) * shape).astype(int).tolist()
    comment = "Scales Pd and Qd in each hour. A CSV file with a load_percent column also works."
    if hours < 24:
        comment += f" These are {hours} hours, as each adds {variables} variables to the search."
    draft.keys["profile"] = Noted({"hours": hours, "load_percent": loads}, comment)
    _add_ramps(draft, np.abs(np.diff(loads)).max() / 100)
    power = rounded(_STORE_SHARE * draft.load[0] / max(1, draft.topology.gen_on.sum() / 6), 1)
    draft.add_control(
        "MW, positive when it discharges, and MWh; it ends with no less than it starts",
        kind="storage",
        bus=buses[0],
        p=[-power, power],
        energy=[0, rounded(4 * power)],
        start=rounded(2 * power),
        efficiency=0.95,
    )


def _lowest_load(draft: Draft) -> int:
    """The first at which a short search finds a feasible point."""
    if len(draft.definition().names) > MOST_CONTROLS:
        return _LOWS[-2]
    for percent in _LOWS:
        night = draft.case.copy()
        night.bus[:, [c.PD, c.QD]] *= percent / 100
        if not violations_left(replace(draft, case=night)):
            return percent
    notice(
        f"{draft.case.name}: no dispatch is known that is feasible below the case's own load. If "
        "the run finds none either, widen the limits that its violations name."
    )
    return _LOWS[-1]


def _add_ramps(draft: Draft, step: float) -> None:
    """`step` is the load's largest, as a share of the peak. The units can follow twice that."""
    if draft.is_feeder:
        return
    gen = draft.case.gen
    on = draft.topology.gen_on
    ranges = np.diff(np.clip(gen[:, [c.PMIN, c.PMAX]], 0, ample_output(draft)))[:, 0] * on
    share = max(0.1, 2 * step * draft.load[0] / max(ranges.sum(), 1e-9), 2 * step)
    for row in np.flatnonzero(ranges > 0).tolist():
        draft.change_generator(draft.labels[row], "MW per hour", ramp=rounded(share * ranges[row]))
