"""The controls that any case offers, with ranges that a search can work in."""

import math

import numpy as np

from matbridge.errors import notice
from matbridge.grid import columns as c
from matbridge.problem.base.keys import SpecError
from matbridge.problem.controls.setpoints import transformers
from matbridge.templates.draft import Draft, rounded
from matbridge.templates.plants import add_plant_with_scenarios

# Beyond these, in p.u., a voltage limit stands for none.
PLAUSIBLE_VOLTAGES = (0.5, 1.5)
_USUAL_VOLTAGES = (0.9, 1.1)
# A generator's limit beyond this many times the load stands for none.
_IMPLAUSIBLE_OUTPUT = 10


def add_dispatch(draft: Draft, taps: bool = True) -> None:
    """Any plants that are not yet added get their output from scenarios."""
    topology = draft.topology
    if not draft.generators:
        for plant in draft.plants:
            add_plant_with_scenarios(draft, plant)
    if not draft.is_feeder or draft.plants:
        draft.add_control("active power of every generator but the slack", kind="pg")
    add_voltages(draft)
    if (topology.gen_on & ~topology.gen_regulates).any():
        draft.add_control("reactive power of the generators on PQ buses", kind="qg")
    if taps and (rows := transformers(topology)):
        ratios = [0.9, 1.1, *draft.case.branch[np.array(rows) - 1, c.TAP].tolist()]
        draft.add_control(
            "the transformers, by row of the branch table; 'step: 0.0125' makes them discrete",
            kind="tap",
            branches=rows,
            bounds=[min(ratios), max(ratios)],
        )
    _cap_unlimited_outputs(draft)


def add_voltages(draft: Draft) -> None:
    case = draft.case
    topology = draft.topology
    setpoints = {
        int(case.gen[row, c.GEN_BUS]): case.gen[row, c.VG] for row in topology.voltage_gens
    }
    for label, keys in draft.generators.items():
        if "new" in keys:
            setpoints.setdefault(int(label.partition("_")[0]), 1.0)
    limited = []
    by_bounds = dict[tuple[float, float], list[int]]()
    for bus, setpoint in sorted(setpoints.items()):
        lowest, highest = given = case.bus[case.bus_rows(bus), [c.VMIN, c.VMAX]].tolist()
        if "load_voltage" in draft.keys and topology.pq[case.bus_rows(bus)]:
            lowest, highest = draft.keys["load_voltage"].value  # a new plant's bus
        if lowest < PLAUSIBLE_VOLTAGES[0]:
            lowest = min(_USUAL_VOLTAGES[0], highest, max(setpoint, PLAUSIBLE_VOLTAGES[0]))
        if highest > PLAUSIBLE_VOLTAGES[1]:
            highest = max(_USUAL_VOLTAGES[1], lowest, min(setpoint, PLAUSIBLE_VOLTAGES[1]))
        if [lowest, highest] == given:
            limited.append(bus)
        else:
            by_bounds.setdefault((float(lowest), float(highest)), []).append(bus)
    if limited:
        buses = {"buses": limited} if by_bounds else {}
        draft.add_control("generator voltages, within their buses' limits", kind="vg", **buses)
    for bounds, unlimited in by_bounds.items():
        comment = "generator voltages for which the case has no usable limits"
        draft.add_control(comment, kind="vg", buses=unlimited, bounds=list(bounds))


def ample_output(draft: Draft) -> int:
    """No unit is asked for more than twice all that the network and other units can absorb."""
    case = draft.case
    on = draft.topology.bus_on
    demand = np.abs(case.bus[on][:, [c.PD, c.QD]]) + np.abs(case.bus[on][:, [c.GS, c.BS]])
    outputs = np.abs(case.gen[draft.topology.gen_on][:, [c.PG, c.QG]])
    return max(1, math.ceil(2 * max(*demand.sum(axis=0), outputs[:, 0].max())))


def _cap_unlimited_outputs(draft: Draft) -> None:
    gen = draft.case.gen
    topology = draft.topology
    most = ample_output(draft)
    dispatched = topology.gen_on & (topology.gen_on.sum() > 1 or bool(draft.plants))
    for key, columns, searched in (
        ("p", [c.PMIN, c.PMAX], dispatched),
        ("q", [c.QMIN, c.QMAX], topology.gen_on & ~topology.gen_regulates),
    ):
        unlimited = np.abs(gen[:, columns]) > _IMPLAUSIBLE_OUTPUT * most
        for row in np.flatnonzero(searched & unlimited.any(axis=1)):
            given = gen[row, columns]
            limits = sorted(np.where(unlimited[row], np.sign(given) * most, given).tolist())
            comment = f"the case's {given[0]:g} to {given[1]:g} is too wide to search"
            draft.change_generator(draft.labels[row], comment, **{key: limits})


def add_objectives(draft: Draft, first: str = "fuel") -> None:
    """Fuel, where the case has costs for it, and loss."""
    definition = draft.definition()
    try:
        definition.formulate(["fuel"], 1)
        names = [first, "fuel", "loss"]
    except SpecError:
        names = ["loss"]
    draft.objectives = {name: name for name in names}


def add_compensators(draft: Draft) -> None:
    """For a case that would otherwise have nothing to search."""
    buses = draft.largest_loads(c.QD, 3)
    if not buses:
        raise draft.unsuitable(
            "there is nothing to search: the case fixes every output and voltage, and has no "
            "reactive load to compensate. Widen a limit, or try --study siting."
        )
    draft.add_control(
        "compensators at the largest reactive loads, in MVAr",
        kind="qc",
        buses=sorted(buses),
        bounds=[0, rounded(draft.load[1] / 2)],
    )
    notice(
        f"{draft.case.name} leaves nothing to search, as it fixes every output and voltage, so the "
        "experiment adds compensators. For a feeder, see --study siting and reconfiguration."
    )
