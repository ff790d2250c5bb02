"""The parts that most studies share: the usual controls, new plants and the objectives.

Where a case has no usable limit on a control, the draft gets a range that a search can work in.
"""

import math

import numpy as np

from matbridge.grid import columns as c
from matbridge.problem.base.keys import SpecError
from matbridge.problem.controls.setpoints import transformers
from matbridge.problem.reader import read_sampling
from matbridge.templates.draft import CommentedValue, Draft, Plant, rounded

# The shipped problem whose scenarios a new experiment uses.
SCENARIO_SOURCE = "castanon2024"
# In p.u. A voltage limit outside this range means that there is no limit.
PLAUSIBLE_VOLTAGES = (0.5, 1.5)
_USUAL_VOLTAGES = (0.9, 1.1)
# A generator's limit above this many times `output_ceiling` means that there is no limit.
_IMPLAUSIBLE_OUTPUT = 10
# The Q limit of a new plant, as a fraction of its rating. This is a power factor of 0.95.
_REACTIVE_SHARE = 0.33


def add_dispatch(draft: Draft, taps: bool = True) -> None:
    """Add the controls of an ordinary optimal power flow.

    If the study has not added the draft's plants yet, they get their output from scenarios.
    """
    topology = draft.topology
    if not draft.generators:
        for plant in draft.plants:
            _add_plant_with_scenarios(draft, plant)
    if not draft.is_feeder or draft.plants:
        draft.add_control("active power of every generator but the slack", kind="pg")
    add_voltage_controls(draft)
    if (topology.gen_on & ~topology.gen_regulates).any():
        draft.add_control("reactive power of the generators on PQ buses", kind="qg")
    if taps and (rows := transformers(topology)):
        ratios = [0.9, 1.1, *draft.case.branch[np.array(rows) - 1, c.TAP].tolist()]
        comment = "the transformers, by row of the branch table; 'step: 0.0125' makes them discrete"
        draft.add_control(comment, kind="tap", branches=rows, bounds=[min(ratios), max(ratios)])
    _limit_unlimited_outputs(draft)


def add_voltage_controls(draft: Draft) -> None:
    """Add the generators' voltages. Buses without usable limits get bounds in the control."""
    case = draft.case
    rows = draft.topology.voltage_gens
    setpoints = {int(case.gen[row, c.GEN_BUS]): case.gen[row, c.VG] for row in rows}
    for bus in _buses_of_new_plants(draft):
        setpoints.setdefault(bus, 1.0)
    with_usable_limits = []
    by_bounds: dict[tuple[float, float], list[int]] = {}
    for bus, setpoint in sorted(setpoints.items()):
        case_limits = case.bus[case.bus_rows(bus), [c.VMIN, c.VMAX]].tolist()
        lower, upper = case_limits
        if "load_voltage" in draft.keys and draft.topology.pq[case.bus_rows(bus)]:
            lower, upper = draft.keys["load_voltage"].value  # This is the bus of a new plant.
        if lower < PLAUSIBLE_VOLTAGES[0]:
            lower = min(_USUAL_VOLTAGES[0], upper, max(setpoint, PLAUSIBLE_VOLTAGES[0]))
        if upper > PLAUSIBLE_VOLTAGES[1]:
            upper = max(_USUAL_VOLTAGES[1], lower, min(setpoint, PLAUSIBLE_VOLTAGES[1]))
        if [lower, upper] == case_limits:
            with_usable_limits.append(bus)
        else:
            by_bounds.setdefault((float(lower), float(upper)), []).append(bus)
    if with_usable_limits:
        keys = {"buses": with_usable_limits} if by_bounds else {}
        draft.add_control("generator voltages, within their buses' limits", kind="vg", **keys)
    for bounds, buses in by_bounds.items():
        comment = "generator voltages for which the case has no usable limits"
        draft.add_control(comment, kind="vg", buses=buses, bounds=list(bounds))


def output_ceiling(draft: Draft) -> int:
    """Return an output in MW or MVAr that no generator should need to exceed.

    Our rule is twice the largest of the total active demand, the total reactive demand (both with
    shunts), and the Pg of any one generator.
    """
    buses = draft.case.bus[draft.topology.bus_on]
    demand = np.abs(buses[:, [c.PD, c.QD]]) + np.abs(buses[:, [c.GS, c.BS]])
    largest_pg = np.abs(draft.case.gen[draft.topology.gen_on, c.PG]).max()
    return max(1, math.ceil(2 * max(*demand.sum(axis=0), largest_pg)))


def _limit_unlimited_outputs(draft: Draft) -> None:
    """Replace each limit that is too wide to search by `output_ceiling`."""
    gen = draft.case.gen
    topology = draft.topology
    ceiling = output_ceiling(draft)
    dispatched = topology.gen_on & (topology.gen_on.sum() > 1 or bool(draft.plants))
    for key, columns, searched in (
        ("p", [c.PMIN, c.PMAX], dispatched),
        ("q", [c.QMIN, c.QMAX], topology.gen_on & ~topology.gen_regulates),
    ):
        unlimited = np.abs(gen[:, columns]) > _IMPLAUSIBLE_OUTPUT * ceiling
        for row in np.flatnonzero(searched & unlimited.any(axis=1)):
            old = gen[row, columns]
            new = sorted(np.where(unlimited[row], np.sign(old) * ceiling, old).tolist())
            comment = f"the case's {old[0]:g} to {old[1]:g} is too wide to search"
            draft.change_generator(draft.labels[row], comment, **{key: new})


def _buses_of_new_plants(draft: Draft) -> list[int]:
    labels = [label for label, keys in draft.generators.items() if "new" in keys]
    return [int(label.partition("_")[0]) for label in labels]


def add_plant(draft: Draft, plant: Plant) -> str:
    """Add a plant as a new generator. Return its label, such as 16_2 for the second at bus 16."""
    earlier = [*draft.case.gen[:, c.GEN_BUS], *_buses_of_new_plants(draft)].count(plant.bus)
    label = f"{plant.bus}_{earlier + 1}" if earlier else str(plant.bus)
    q_max = rounded(_REACTIVE_SHARE * plant.rated_mw, 6)
    draft.change_generator(label, f"a {plant.kind} plant", new=True)
    draft.change_generator(label, p=[0, plant.rated_mw], q=[-q_max, q_max])
    return label


def _add_plant_with_scenarios(draft: Draft, plant: Plant) -> None:
    """Add a plant that costs nothing, and whose available power comes from a scenario file."""
    label = add_plant(draft, plant)
    draft.change_generator(label, "$/MWh", cost={"b": 0})
    draft.change_generator(label, available=f"{plant.kind}_mw")
    source_mw = getattr(read_sampling(SCENARIO_SOURCE, {}), plant.kind).rated_mw
    scale = rounded(plant.rated_mw / source_mw, 8)
    draft.change_generator(label, "from the scenario file's plant to this one", scale=scale)
    comment = "Load, wind and sun. 'matbridge scenarios' makes your own."
    draft.keys["scenarios"] = CommentedValue(f"{SCENARIO_SOURCE}-scenarios.csv", comment)


def add_objectives(draft: Draft, first: str = "fuel") -> None:
    """Add the objective `loss`, and also `fuel` if the case has usable costs."""
    problem = draft.as_problem()
    try:
        problem.formulate(["fuel"], 1)
        names = [first, "fuel", "loss"]
    except SpecError:
        names = ["loss"]
    draft.objectives = {name: name for name in names}
