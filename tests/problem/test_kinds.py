"""The contract that every kind of control, term, constraint and expansion must keep.

A kind has up to four implementations: NumPy, a compiled kernel, Octave and a relaxation. Each kind
has an example here, on which they are compared. To add a kind, add its example to EXAMPLES.
"""

import re
from collections.abc import Mapping
from contextlib import closing
from typing import NamedTuple

import numpy as np
import pytest
from helpers import ROOT, SETTINGS, case, formulation, uniform, write, write_case

from matbridge.grid import columns as c
from matbridge.powerflow.select import open_engine
from matbridge.problem import matlab_objective, reader
from matbridge.problem.base import ranges
from matbridge.problem.constraints import ramps
from matbridge.problem.evaluator import OpfEvaluator
from matbridge.problem.matlab_objective import verify_with_matpower
from matbridge.problem.registry import CONSTRAINT_KINDS, CONTROL_KINDS, EXPANSION_KINDS, TERM_KINDS
from matbridge.problem.terms import thermal
from matbridge.relaxation.assembly import relax
from matbridge.relaxation.branching import lower_bound
from matbridge.relaxation.program import NoRelaxationError

TABLES = {
    "control": CONTROL_KINDS,
    "term": TERM_KINDS,
    "constraint": CONSTRAINT_KINDS,
    "expansion": EXPANSION_KINDS,
}
KINDS = [(table, name) for table, kinds in TABLES.items() for name in kinds]
# `matbridge bound` refuses these kinds, or says that it leaves them out.
WITHOUT_RELAXATION = [
    ("term", "l_index"),
    ("term", "inverse_vsi"),
    ("term", "largest_deviation"),
    ("constraint", "own"),
]


class Example(NamedTuple):
    keys: Mapping = {}
    """The problem's keys, other than its case. A term's objective is the term itself."""
    cells: Mapping = {}
    """Changes to `network`. The keys are a table, a row from 1, and a column."""
    point: Mapping = {}
    """For a control: a value for each of its variables."""
    edited: tuple = ()
    """For a control or an expansion: the cells that differ from `network` in each operating point.

    They are written by hand. Octave is given Python's edits, so it cannot see a wrong one.
    """


def network(cells):
    """Return case9 with a shunt, a negative load, a transformer, a shift and a PQ generator.

    Bus 5 has a load of 90 MW and 30 MVAr. Branch 3 has x = 0.17.
    """
    edited = case("case9")
    edited.bus[4, c.BS] = 7
    edited.bus[5, [c.PD, c.QD]] = -20, -4
    edited.bus[2, c.BUS_TYPE] = c.PQ
    edited.branch[0, c.TAP] = 0.98
    edited.branch[2, c.SHIFT] = 1
    for (table, row, column), value in cells.items():
        getattr(edited, table)[row - 1, column] = value
    return edited


def control(entry, point, edited):
    return Example({"controls": entry}, point=point, edited=(edited,))


def generators(keys):
    return Example({"generators": keys})


TWO_HOURS = {"profile": {"hours": 2, "load_percent": [50, 100]}}
HALF_LOAD = {
    ("bus", bus, column): value
    for bus, loads in {5: (45, 15), 6: (-10, -2), 7: (50, 17.5), 9: (62.5, 25)}.items()
    for column, value in zip((c.PD, c.QD), loads, strict=True)
}
TWO_STATES = {"load_percent": [50, 100], "columns": {"sun": [0.5, 0.25]}, "weight": [0.7, 0.3]}
STORAGE = {"kind": "storage", "bus": 5, "p": [-9, 9], "energy": [0, 9], "start": 5}
HEAVY_HOURS = {"profile": {"hours": 2, "load_percent": [100, 110]}}
PRICED_SVC = {"kind": "svc", "bounds": [-9, 9], "cost": {"fixed": 5, "per_unit": 2}}
VOLTAGES = {"kind": "vg", "bounds": [1, 1.1]}
DISPATCH = {"controls": {"kind": "pg", "buses": 2}}
BRANCH_3_OUT = {("branch", 3, c.BR_STATUS): 0}
PLANT = {"rated_mw": 250, "direct": 1.6, "reserve": 3, "penalty": 1.5}
ZONES = {
    "generators": {1: {"zones": [[10, 120]]}, 2: {"zones": [[100, 160]]}},
    "objectives": {"zoned": {"sum": "loss", "zones": True}},
}
# The columns PC1, PC2, QC1MIN, QC1MAX, QC2MIN and QC2MAX of generator 2.
CURVE = {("gen", 2, column): v for column, v in enumerate([0, 300, -5, 5, -1, 1], c.PMIN + 1)}

EXAMPLES = {
    ("control", "pg"): [
        control(
            {"kind": "pg"}, {"pg_2": 11, "pg_3": 12}, {("gen", 2, c.PG): 11, ("gen", 3, c.PG): 12}
        )
    ],
    ("control", "qg"): [
        control({"kind": "qg", "bounds": [-20, 20]}, {"qg_3": -8}, {("gen", 3, c.QG): -8})
    ],
    ("control", "vg"): [
        control(
            {"kind": "vg"},
            {"vg_1": 1.01, "vg_2": 0.97},
            {("gen", 1, c.VG): 1.01, ("gen", 2, c.VG): 0.97},
        )
    ],
    ("control", "tap"): [
        control(
            {"kind": "tap", "bounds": [0.9, 1.1], "step": 0.05},
            {"tap_1": 1.05},
            {("branch", 1, c.TAP): 1.05},
        )
    ],
    ("control", "qc"): [
        control({"kind": "qc", "buses": 5, "bounds": [0, 9]}, {"qc_5": 4}, {("bus", 5, c.QD): 26}),
        control(
            {"kind": "qc", "buses": 5, "bounds": [0, 9], "model": "shunt"},
            {"qc_5": 4},
            {("bus", 5, c.BS): 4},
        ),
    ],
    ("control", "dg"): [
        control({"kind": "dg", "p": [0, 9]}, {"dg1_bus": 5, "dg1_p": 8}, {("bus", 5, c.PD): 82}),
        control(
            {"kind": "dg", "p": [0, 9], "power_factor": 0.8},
            {"dg1_bus": 5, "dg1_p": 8},
            {("bus", 5, c.PD): 82, ("bus", 5, c.QD): 24},
        ),
        control(
            {"kind": "dg", "p": [0, 9], "power_factor": -0.8},
            {"dg1_bus": 5, "dg1_p": 8},
            {("bus", 5, c.PD): 82, ("bus", 5, c.QD): 36},
        ),
        control(
            {"kind": "dg", "p": [0, 9], "q": [0, 9]},
            {"dg1_bus": 4, "dg1_p": 8, "dg1_q": 3},
            {("bus", 4, c.PD): -8, ("bus", 4, c.QD): -3},
        ),
        Example(
            {
                "profile": TWO_STATES,
                "controls": {"kind": "dg", "p": [0, 9], "power_factor": 0.8, "follows": "sun"},
            },
            point={"dg1_bus": 5, "dg1_p": 8},
            edited=(
                HALF_LOAD | {("bus", 5, c.PD): 41, ("bus", 5, c.QD): 12},
                {("bus", 5, c.PD): 88, ("bus", 5, c.QD): 28.5},
            ),
        ),
    ],
    ("control", "load"): [
        control(
            {"kind": "load", "p": [0, 9], "power_factor": 0.8},
            {"load1_bus": 5, "load1_p": 8},
            {("bus", 5, c.PD): 98, ("bus", 5, c.QD): 36},
        )
    ],
    ("control", "cap"): [
        control(
            {"kind": "cap", "bounds": [0, 9]}, {"cap1_bus": 5, "cap1_q": 4}, {("bus", 5, c.QD): 26}
        ),
        control(
            {"kind": "cap", "bounds": [0, 9], "model": "shunt"},
            {"cap1_bus": 5, "cap1_q": 4},
            {("bus", 5, c.BS): 11},
        ),
        Example(
            TWO_HOURS
            | {"controls": {"kind": "cap", "sizes": [0, 1, 5], "total": [0, 2], "hold": False}},
            point={"cap1_bus": 5, "cap1_q_h1": 1, "cap1_q_h2": 5},
            edited=(HALF_LOAD | {("bus", 5, c.QD): 14}, {("bus", 5, c.QD): 25}),
        ),
    ],
    ("control", "svc"): [
        control(
            {"kind": "svc", "bounds": [-9, 9]}, {"svc1_bus": 5, "svc1_q": -4}, {("bus", 5, c.BS): 3}
        ),
        control(
            {"kind": "svc", "bounds": [-9, 9], "model": "injection"},
            {"svc1_bus": 5, "svc1_q": -4},
            {("bus", 5, c.QD): 34},
        ),
    ],
    ("control", "tcsc"): [
        control(
            {"kind": "tcsc", "bounds": [0, 0.5]},
            {"tcsc1_branch": 3, "tcsc1_k": 0.4},
            {("branch", 3, c.BR_X): 0.102},
        )
    ],
    ("control", "tcps"): [
        control(
            {"kind": "tcps", "bounds": [-5, 5]},
            {"tcps1_branch": 3, "tcps1_deg": 2},
            {("branch", 3, c.SHIFT): 3},
        )
    ],
    ("control", "open"): [control({"kind": "open"}, {"open1": 5}, {("branch", 5, c.BR_STATUS): 0})],
    ("control", "storage"): [
        Example(
            TWO_HOURS | {"controls": STORAGE | {"efficiency": 0.9}},
            point={"storage1_p_h1": -3, "storage1_p_h2": 2},
            edited=(HALF_LOAD | {("bus", 5, c.PD): 48}, {("bus", 5, c.PD): 88}),
        ),
        Example(
            {
                "profile": {"load_percent": [50, 100], "weight": [2, 0.25]},
                "controls": {"kind": "storage", "p": [-9, 9], "energy_size": [0, 9]},
            },
            point={
                "storage1_bus": 5,
                "storage1_energy": 4,
                "storage1_p_h1": -3,
                "storage1_p_h2": 2,
            },
            edited=(HALF_LOAD | {("bus", 5, c.PD): 48}, {("bus", 5, c.PD): 88}),
        ),
    ],
    ("term", "fuel"): [
        Example(),
        Example({"profile": TWO_STATES, "generators": {2: {"cost": {"b": "sun", "c": 0.1}}}}),
        generators({2: {"fuels": [{"up_to": 150, "b": 1, "c": 0.1}, {"a": 50, "b": 20}]}}),
    ],
    ("term", "valve_point"): [generators({1: {"valve_point": {"d": 150, "e": 0.063}}})],
    ("term", "loss"): [Example()],
    ("term", "emission"): [
        generators({1: {"emission": {"alpha": 4, "beta": -5, "gamma": 6, "omega": 0.2, "mu": 1}}})
    ],
    ("term", "l_index"): [Example()],
    ("term", "voltage_deviation"): [Example()],
    ("term", "reactive_loss"): [Example()],
    ("term", "import"): [Example()],
    ("term", "squared_deviation"): [Example()],
    ("term", "largest_deviation"): [Example()],
    ("term", "investment"): [
        Example({"controls": {"kind": "cap", "count": 2, "sizes": [1, 2, 5], "prices": [7, 4, 9]}}),
        Example(HEAVY_HOURS | {"controls": [PRICED_SVC, VOLTAGES]}),
    ],
    ("term", "capacity"): [
        Example(HEAVY_HOURS | {"controls": [{"kind": "dg", "p": [1, 9]}, VOLTAGES]})
    ],
    ("term", "inverse_vsi"): [Example(cells=BRANCH_3_OUT)],
    ("term", "wind"): [generators({2: {"wind": PLANT | {"scale": 9}}})],
    ("term", "solar"): [generators({2: {"solar": PLANT | {"mu": 6, "sigma": 0.6}}})],
    ("constraint", "operating"): [
        Example(
            {"objectives": {"flat": {"sum": "loss", "overload": 7}}},
            {("gen", 1, c.PMAX): 40, ("gen", 2, c.QMAX): 0, ("branch", 7, c.RATE_A): 90},
        )
    ],
    ("constraint", "angles"): [
        Example(cells={("branch", 7, c.ANGMIN): -2, ("branch", 7, c.ANGMAX): 2})
    ],
    ("constraint", "capability"): [Example(cells=CURVE)],
    ("constraint", "ramps"): [Example(TWO_HOURS | {"generators": {1: {"ramp": 5}}})],
    ("constraint", "zones"): [
        Example(ZONES | {"slack_zones": rule}) for rule in ("depth", "squared", "barrier")
    ],
    ("constraint", "own"): [
        Example({"limits": {"low": lambda results: results["gen"][1, c.PG] - 50}})
    ],
    ("expansion", "profile"): [
        Example(
            TWO_HOURS | DISPATCH,
            point={"pg_2_h1": 11, "pg_2_h2": 12},
            edited=(HALF_LOAD | {("gen", 2, c.PG): 11}, {("gen", 2, c.PG): 12}),
        ),
        Example(
            {
                "profile": TWO_STATES | {"columns": {"wind": [20, 30]}},
                "generators": {3: {"available": "wind"}},
                "controls": {"kind": "pg", "buses": 2, "hold": True},
                "objectives": {"risk": "cvar(fuel - 2*loss, 0.5) + max(loss)"},
            },
            point={"pg_2": 11},
            edited=(
                HALF_LOAD | {("gen", 2, c.PG): 11, ("gen", 3, c.PG): 20},
                {("gen", 2, c.PG): 11, ("gen", 3, c.PG): 30},
            ),
        ),
    ],
    ("expansion", "outages"): [
        Example(
            DISPATCH | {"outages": {"branches": [3], "rating_factor": 0.5}},
            point={"pg_2": 11},
            edited=({("gen", 2, c.PG): 11}, {("gen", 2, c.PG): 11} | BRANCH_3_OUT),
        )
    ],
}


def examples(*tables):
    return [
        pytest.param(table, name, example, id=f"{table}-{name}")
        for table, name in KINDS
        for example in EXAMPLES.get((table, name), ())
        if table in (tables or TABLES)
    ]


def formulated(table, name, example):
    objective = f"3*{name}" if table == "term" else "fuel + 3*loss"
    controls = [{"kind": "pg", "bounds": [60, 170]}, {"kind": "vg", "bounds": [1, 1.1]}]
    file = write_case("network.m", network(example.cells))
    keys = {"case": str(file), "controls": controls} | example.keys
    return formulation(keys, next(iter(keys.get("objectives", [objective]))))


@pytest.mark.parametrize(("table", "name"), KINDS)
def test_each_kind_has_an_example(table, name):
    assert EXAMPLES.get((table, name)), f"Add an example of the {table} {name} to EXAMPLES."


@pytest.mark.parametrize(("table", "name", "example"), examples())
def test_numpy_the_compiled_kernels_and_octave_give_the_same(table, name, example, matpower):
    problem = formulated(table, name, example)
    plain, compiled = (OpfEvaluator(problem, open_engine(e, SETTINGS)) for e in ("scipy", "numba"))
    drawn = uniform(plain, 4, np.random.default_rng(1))
    points = plain.repaired(drawn)
    np.testing.assert_array_equal(compiled.repaired(drawn), points)

    expected = plain.evaluate_detailed(points)
    assert np.isfinite(expected.cost).all() and expected.cost.all()
    if table == "constraint":
        (constraint,) = (each for each in problem.constraints if type(each) is TABLES[table][name])
        assert constraint.penalty(expected.solution).any(), "The example must break its constraint."
    penalty = sum(expected.penalties.values())

    # A search uses the fast evaluator, which computes only the flows that the kinds ask for.
    for evaluator in (plain, compiled, compiled.fast_evaluator() or compiled):
        found = evaluator.evaluate(points.copy())
        np.testing.assert_allclose(found.cost, expected.cost, rtol=1e-6)
        np.testing.assert_allclose(found.penalty, penalty, rtol=1e-5)
    # A user's algorithm gets each constraint's largest violation among its inequalities.
    inequalities = plain.evaluate(points.copy(), with_constraints=True).constraints
    np.testing.assert_allclose(inequalities.max(axis=0).clip(0), expected.max_violation, atol=1e-12)
    octave = verify_with_matpower(problem, points, matpower, as_islands=True)
    np.testing.assert_allclose(octave.cost, expected.cost[0], rtol=1e-6)
    np.testing.assert_allclose(octave.penalty, penalty, rtol=1e-5)
    np.testing.assert_allclose(octave.max_violation, expected.max_violation, rtol=1e-5)


@pytest.mark.parametrize(("table", "name", "example"), examples("control", "expansion"))
def test_the_edited_case_is_the_one_written_by_hand(table, name, example):
    problem = formulated(table, name, example)
    assert problem.controls.names == tuple(example.point)
    for variable in problem.controls.variables if table == "control" else ():
        assert variable.kind == name and variable.quantity and variable.device in variable.name
        assert variable.base == {"MW": 100, "MVAr": 100, "MWh": 100, "degrees": 180 / np.pi}.get(
            variable.unit, 1
        )
    assert len(problem.operating_points) == len(example.edited)
    point = np.array(list(example.point.values()), dtype=float)
    for index, cells in enumerate(example.edited):
        found = problem.controls.edited_case(point, index)
        expected = network(example.cells | cells)
        for matrix in ("bus", "gen", "branch"):
            np.testing.assert_allclose(getattr(found, matrix), getattr(expected, matrix))
    compiled = problem.controls.inputs.compiled_kernel()(point[None])
    np.testing.assert_array_equal(compiled, problem.controls.inputs(point[None]))


@pytest.mark.parametrize(("table", "name", "example"), examples())
def test_a_kind_has_a_relaxation_or_is_listed_as_having_none(table, name, example):
    try:
        remarks = relax(formulated(table, name, example)).program.remarks
    except NoRelaxationError:
        is_relaxed = False
    else:
        is_relaxed = not any("is left out" in remark for remark in remarks)
    assert is_relaxed != ((table, name) in WITHOUT_RELAXATION)


@pytest.mark.parametrize(("table", "name", "example"), examples("term"))
def test_a_term_is_nan_where_the_power_flow_diverges(table, name, example):
    evaluator = OpfEvaluator(formulated(table, name, example), open_engine("scipy", SETTINGS))
    solution = evaluator.solve(np.array([evaluator.lower, evaluator.upper]))
    solution.discard(np.array([True, False]))
    assert np.isnan(evaluator.costs(solution)).tolist() == [[True, False]]


@pytest.mark.parametrize(
    ("table", "name", "example"),
    [each for each in examples("term") if each.values[:2] not in WITHOUT_RELAXATION],
)
def test_the_relaxation_of_a_term_is_below_every_feasible_cost(table, name, example):
    problem = formulated(table, name, example)
    evaluator = OpfEvaluator(problem, open_engine("numba", SETTINGS))
    found = evaluator.evaluate(uniform(evaluator, 5000, np.random.default_rng(1)))
    assert found.feasible.any(), "The example must have feasible points."
    assert lower_bound(problem, 1, 1e-8)[0] <= found.cost[0, found.feasible].min()


@pytest.mark.octave
def test_the_manuals_term_and_constraint_keep_the_contract(monkeypatch):
    page = (ROOT / "docs/architecture.md").read_text("utf-8")
    names = vars(ramps) | vars(thermal) | vars(ranges)
    for code in re.findall(r"```python\n(class (?:SquaredFlow|Reserve).*?)```", page, re.S):
        exec(code, names)
    monkeypatch.setitem(TERM_KINDS, "squared_flow", names["SquaredFlow"])
    monkeypatch.setitem(CONSTRAINT_KINDS, "reserve", names["SpinningReserve"])
    with_key = type("ProblemSpec", (names["ReserveProblemSpec"], reader.ProblemSpec), {})
    monkeypatch.setattr(reader, "ProblemSpec", with_key)

    objective = (ROOT / "octave/matbridge_objective.m").read_text("utf-8")
    cases = re.findall(r"```matlab\n(.*?)```", page, re.S)
    for following, code in zip(("case 'fuel'", "case 'operating'"), cases, strict=True):
        objective = objective.replace(following, code + following)
    folder = write("changed/matbridge_objective.m", objective).parent.resolve()
    monkeypatch.setattr(matlab_objective, "shipped_folder", lambda _: folder)

    compare = test_numpy_the_compiled_kernels_and_octave_give_the_same
    with closing(open_engine("matpower", SETTINGS)) as engine:
        compare("term", "squared_flow", Example(), engine)
        compare("constraint", "reserve", Example(TWO_HOURS | {"spinning_reserve": 600}), engine)
