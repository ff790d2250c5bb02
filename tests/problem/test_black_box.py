"""A problem that is the user's own function."""

from pathlib import Path

import numpy as np
import pytest
from helpers import SEVEN, case, run_small, small, write

import matbridge
from matbridge.grid import columns as c

DISPATCH = """function f = dispatch(x)
mpc = loadcase('case9');
mpc.gen(2:3, 2) = x;
r = runpf(mpc, mpoption('verbose', 0, 'out.all', 0));
f = sum(totcost(r.gencost, r.gen(:, 2)));
"""
BOUNDS = [[10, 300], [10, 270]]
BOWL = (
    "def bowl(x):\n    return float('nan') if x[0] > 2 else (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + 5\n"
)


@pytest.mark.octave
def test_a_function_with_its_own_runpf_is_run_and_reported(cli):
    write("dispatch.m", DISPATCH)
    problem = {"function": "dispatch.m", "bounds": BOUNDS}
    keys = small(problem=problem, scenarios=None, population=4, generations=2, verify=None)
    status, out, _ = cli("run", write("a.yaml", keys), "--out=out", "--workers=1")
    assert status == 0
    assert "not ours to verify" in out
    trial = matbridge.load_results("out").trials.iloc[0]
    point = [trial["x1"], trial["x2"], *case("case9").gen[:, c.VG]]
    ours = matbridge.evaluate({"case": "case9"}, point, engine="scipy")["cost"].item()
    assert (trial["objective"], trial["cost"]) == ("dispatch", pytest.approx(ours))
    assert cli("report", "out").status == 0
    assert "not ours to verify" in Path("out/report.html").read_text()
    assert "MATPOWER re-solved 2 of 2 solutions and agrees" in out


@pytest.mark.octave
def test_a_file_that_only_the_legacy_core_takes_runs_unchanged():
    write("dispatch.m", DISPATCH.replace("r = runpf", "mpc.version = '5';\nr = runpf"))
    cost = matbridge.evaluate({"function": "dispatch.m", "bounds": BOUNDS}, [163, 85])["cost"]
    point = [163, 85, *case("case9").gen[:, c.VG]]
    ours = matbridge.evaluate({"case": "case9"}, point, engine="scipy")["cost"]
    assert cost.item() == pytest.approx(ours.item())


def test_every_algorithm_minimises_it_and_nan_is_no_success():
    write("bowl.py", BOWL)
    problem = {
        "function": "bowl.py",
        "bounds": [[-3, 3], [-3, 3]],
        "names": "a, b",
        "best_known": 5,
    }
    keys = {"problem": problem, "scenarios": None, "generations": 60, "trials": 1}
    results = run_small(algorithms=[*SEVEN, "memetic"], **keys)
    assert results.summary["min"].tolist() == pytest.approx([5] * 8, abs=0.05)
    assert results.summary["min"].iloc[-1] == pytest.approx(results.summary["best_known"].iloc[-1])
    table = matbridge.evaluate(problem, [[1, 2], [2.5, 0], [0, 4]])
    assert table["success"].tolist() == [True, False, False]
    with pytest.raises(matbridge.InputError, match=r"bounds\.b\.2 was 3"):
        run_small(**keys | {"problem": problem | {"bounds": [[-3, 3], [-3, 4]]}})


LOSS = """function [f, g, h, results] = study(data, x)
mpc = data.mpc;
mpc.gen(:, 6) = x(1:3);
mpc.bus(x(4), 6) = data.mvar;
results = runpf(mpc, data.options);
vm = results.bus(4:9, 8);
f = [sum(results.branch(:, 14) + results.branch(:, 16)); sum((vm - 1).^2)];
g = vm - 1.05;
h = x(2) - x(3);
"""
DATA = """function data = make_data()
data = struct('mpc', loadcase('case9'), 'options', mpoption('verbose', 0, 'out.all', 0));
data.mvar = 10 * rand();
for k = 1:3, runpf(data.mpc, data.options); end
data.mpc.gen(3, 9) = 80;
"""
STUDY = {
    "function": "study.m",
    "setup": "data = make_data();",
    "call": "[f, g, h, ~] = study(data, x)",
    "bounds": {"lower": [0.95, 0.95, 0.95, 4], "upper": [1.1, 1.1, 1.1, 9]},
    "steps": {"x4": 1},
    "objectives": ["loss", "deviation"],
    "equality_tolerance": 0.02,
}


@pytest.mark.octave
def test_a_study_with_data_constraints_objectives_and_a_bus_number(cli):
    write("study.m", LOSS)
    write("make_data.m", DATA)
    algorithms = ["memetic", {"name": "nsga2", "pareto": True}]
    keys = {"problem": STUDY, "scenarios": None, "verify": None, "constraints": "feasibility"}
    results = run_small(algorithms=algorithms, generations=30, trials=1, **keys)
    assert results.trials["success"].all() and len(results.trials) == 4
    assert results.verification["agrees"].tolist() == [True] * 4
    assert set(results.trials["x4"]) <= set(range(4, 10))
    assert (results.trials["x2"] - results.trials["x3"]).abs().max() <= 0.02
    assert len(results.front) > 1

    # The same network as a built-in problem. A new MATLAB's first rand is 0.8147.
    best = results.trials.query("algorithm == 'memetic' and objective == 'loss'").iloc[0]
    shunt = {"kind": "qc", "buses": int(best["x4"]), "bounds": [0, 9], "model": "shunt"}
    network = {"case": "case9", "controls": [{"kind": "vg"}, shunt], "load_voltage": [0.5, 1.05]}
    point = [*best[["x1", "x2", "x3"]], 8.147236863931789]
    row = matbridge.evaluate(network, point, "loss", engine="scipy", tolerance=1e-9).iloc[0]
    assert (row["cost"], row["success"]) == (pytest.approx(best["cost"]), True)
    assert best["cost"] <= results.trials.query("objective == 'loss'")["cost"].min()

    page = results.report().read_text("utf-8")
    assert "Pg of generator 3 at bus 3 above 80 by 5 MW" in page
    assert "(MW)" not in page  # The user's loss has no known unit.
    assert cli("crosscheck", "out").status == 0
    with pytest.raises(matbridge.InputError, match="has changed in 'setup'"):
        run_small(**keys | {"problem": STUDY | {"setup": "data = make_data(); unused = 1;"}})


@pytest.mark.octave
def test_verification_uses_the_real_runpf(cli):
    body = "f = f + isempty(strfind(which('loadcase'), 'fast_runpf'));"
    write("dispatch.m", DISPATCH + body)
    problem = {"function": "dispatch.m", "bounds": BOUNDS}
    keys = small(problem=problem, scenarios=None, generations=0, verify=None, engine="scipy")
    status, out, _ = cli("run", write("a.yaml", keys), "--workers=1")
    assert status == 1 and "DISAGREES on 2" in out


def circle(x):
    """The optimum is 1/2 at (1/2, 1/2), where g and h are both active."""
    return x @ x, [0.5 - x[0], x[1] - 3], x[0] + x[1] - 1


@pytest.mark.parametrize("rule", ["penalty", "feasibility"])
def test_every_algorithm_keeps_to_the_constraints(rule):
    problem = {"function": circle, "bounds": {"lower": -2, "upper": 2, "count": 2}}
    keys = {"scenarios": None, "population": 20, "generations": 40, "trials": 1, "engine": None}
    problem["equality_tolerance"] = 0.1
    trials = run_small(
        problem=problem, algorithms=[*SEVEN, "memetic"], constraints=rule, **keys
    ).trials
    met = (trials["x1"] >= 0.5) & ((trials["x1"] + trials["x2"] - 1).abs() <= 0.1)
    assert met.all() and trials["success"].all()
    assert trials.set_index("algorithm")["cost"]["memetic"] == pytest.approx(0.41, abs=1e-5)


def test_each_kind_of_constraint_has_its_own_tolerance():
    problem = {"function": circle, "bounds": [[-2, 2], [-2, 2]], "steps": {"x2": 1e-5}}
    points = [[0.495, 0.505], [0.48, 0.52], [0.6, 0.40009], [0.6, 0.4002], [0.6, 0.400004]]
    table = matbridge.evaluate(problem, points, tolerance=0.01)
    assert table["success"].tolist() == [True, False, True, False, True]
    assert table["violations"][1] == "g(1) above 0 by 0.02"
    assert table["violations"][3] == "|h(1)| above 0.0001 by 0.0001"
    assert table["violations"][4] == "x2 off its steps of 1e-05 by 4e-06"
    search = matbridge.load_problem(problem, tolerance=0.01)
    costs, constraints = search.values(points[:4])
    assert (constraints <= 0).all(axis=1).tolist() == table["success"][:4].tolist()
    assert search(points[:4]) - costs == pytest.approx([0, 1e4, 0, 100])


def test_memetic_never_leaves_the_steps_and_finds_the_best_of_many():
    def wide(x):
        assert x[0] == round(x[0])
        return (x[0] - 61_234) ** 2 + (x[1] - x[0] / 1e5) ** 2

    problem = {"function": wide, "bounds": [[0, 1e5], [0, 1]], "steps": {"x1": 1}}
    keys = {"scenarios": None, "generations": 300, "trials": 1}
    trial = run_small(problem=problem, algorithms="memetic", **keys).trials.iloc[0]
    assert (trial["x1"], trial["x2"]) == (61_234, pytest.approx(0.61234, abs=1e-3))


def test_one_number_may_stand_for_all_constraints_after_an_early_exit():
    def early(x):
        return (
            (np.inf, 1e10) if x[0] > 0.9 else (x[0], [-1, x[0] - 0.5, np.nan if x[0] < 0 else -1])
        )

    problem = matbridge.load_problem({"function": early, "bounds": [-0.1, 1]})
    assert problem.values([1])[1].tolist() == [1e15] * 3
    assert problem.values([0.75])[1].tolist() == [-1, 0.25, -1]
    assert problem.evaluate([[-0.05], [0.2]])["success"].tolist() == [False, True]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"bounds": {"lower": 0, "upper": 1}}, "count: the number of variables is missing"),
        ({"bounds": {"lower": [0, 0], "upper": [1, 1, 1]}}, "lower: 2 numbers for 3 variables"),
        ({"bounds": {"lower": [0, 2], "upper": 1}}, "for variable 2. Swap them"),
        ({"steps": {"x3": 1}}, "'x3' is no variable"),
        ({"steps": {"x1": 2}}, "wider than its bounds"),
        ({"objectives": ["a", "A"]}, "named twice"),
        ({"objectives": ["a", "b"]}, "returns 1 number in f, but 'objectives' names 2"),
        ({"objectives": ["a", "b"], "best_known": 1}, "say which objective"),
        ({"call": "f = circle(x)"}, "it is for .m files"),
        ({"function": lambda x: x}, r"objectives: \[f1, f2\]"),
        ({"function": lambda x: (1, 2, 3, 4)}, "a tuple of 4 values"),
        ({"function": lambda x: (1, [0] * int(2 + 2 * x[0]))}, "2 numbers in g for one vector"),
    ],
)
def test_mistakes_are_explained(keys, message):
    with pytest.raises(matbridge.InputError, match=message):
        matbridge.evaluate({"function": circle, "bounds": [[0, 1]] * 2} | keys, [[0, 0], [1, 1]])


@pytest.mark.octave
@pytest.mark.parametrize(
    ("call", "message", "to_try"),
    [
        (None, "'data' undefined", "[f, g] = two(x, data)"),
        ("[f, g, h] = two(1, x)", "too many outputs", "[f, g] = two(data, x)"),
        ("[cost, g] = two(1, x)", "does not set f", "[f, g] = two(data, x)"),
        ("[f, limits] = two(1, x)", "limits would be lost", "[f, g] = two(data, x)"),
        ("f = two(1, y)", "does not use x", "[f, g] = two(data, x)"),
        ("two([1, 2], x)", "returns 2 numbers in f", "f = two([1, 2], x); f = f(1)"),
    ],
)
def test_a_call_that_does_not_fit_gets_one_to_try(call, message, to_try):
    body = "f = data * 2;\ng = x;" if call else "f = x;\ng = data;"
    write("two.m", f"function [f, g] = two({'data, x' if call else 'x, data'})\n{body}")
    with pytest.raises(matbridge.InputError, match=message) as error:
        matbridge.load_problem({"function": "two.m", "bounds": [0, 1], "call": call})
    assert f'try call: "{to_try}"' in str(error.value)
