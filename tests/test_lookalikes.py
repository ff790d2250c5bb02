"""Inputs that could give a wrong number that looks right."""

import pandas as pd
import pytest
from helpers import run_small, small, write

import matbridge

NINE = {"case": "case9"}
CONSTANT = "import helper\ndef search(problem, rng):\n    problem(problem.lower + helper.step)\n"


def on_nine(out="out", problem=None, **changes):
    return run_small(out, problem=NINE | (problem or {}), scenarios=None, **changes)


def test_reordered_controls_do_not_join_stored_ones():
    unit = {"new": True, "p": [0, 10], "q": [-9, 9], "cost": {"b": 1}}
    on_nine(problem={"generators": {5: unit, 7: unit}})
    with pytest.raises(matbridge.InputError, match="was pg_5 and is now pg_7"):
        on_nine(problem={"generators": {7: unit, 5: unit}}, trials=3)


def test_a_front_holds_discrete_controls_as_they_were_solved():
    stepped = {"controls": [{"kind": "pg"}, {"kind": "vg", "step": 0.05}]}
    traded = {"algorithms": {"name": "nsga2", "pareto": True}, "objectives": ["fuel", "loss"]}
    results = on_nine(problem=stepped, **traded)
    audit = matbridge.evaluate(NINE | stepped, results.front, engine="scipy")
    assert audit["success"].all()
    assert audit["cost"].tolist() == pytest.approx(results.front["fuel"].tolist())
    assert results._study.evaluations == 2 * (10 + 5 * 12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"matpower": {"options": {"pf.enforce_q_lims": 1}}}, "constraints already"),
        ({"algorithms": {"name": "nsga2", "pareto": True}, "objectives": "f1, f2"}, "or none"),
        ({"problem": "ieee30", "objectives": "fuel - loss"}, "no objective"),
        ({"problem": NINE | {"best_known": {"fule": 1}}}, "Did you mean 'fuel'"),
        ({"problem": {"extends": "castanon2024", "best_known": {"f1": 1}}}, "each scenario"),
        ({"problem": NINE | {"best_known": 1}}, "needs its objective"),
        (
            {"problem": NINE | {"controls": {"kind": "vg"}, "generators": {2: {"p": [9, 99]}}}},
            "stays at 163 MW",
        ),
        ({"algorithms": {"name": "pso", "label": "scenario"}}, "Choose another"),
        ({"algorithms": {"name": "mine.py", "elitism": "no"}}, "true or false"),
    ],
)
def test_refused(changes, message):
    write("mine.py", "def search(problem, rng, elitism): ...")
    with pytest.raises(matbridge.InputError, match=message):
        run_small(scenarios=None, **changes)


def test_a_count_with_a_thousands_point_is_refused():
    write("a.yaml", "problem: ieee30\nalgorithms: pso\nevaluations: 500.000\n")
    with pytest.raises(matbridge.InputError, match=r"line 3.*500 or 500000"):
        matbridge.run("a.yaml")


def test_published_costs_follow_the_algorithm_and_not_its_label(cli):
    write("bbo.py", "def search(problem, rng): problem(problem.upper)")
    algorithms = [{"name": "pso", "label": "abc", "w": 0.1}, "bbo.py"]
    keys = small(problem="castanon2024-printed", algorithms=algorithms)
    out = cli("run", write("a.yaml", keys), "--out=out", "--workers=1").out
    assert "w: 0.1" in out and "network differs" in out
    published = matbridge.load_results("out").summary["published_mean"]
    assert published.fillna(0).tolist() == [495.5636, 0]


def test_a_tolerance_is_named_beside_the_best_known(cli):
    keys = small(problem="ieee30", scenarios=None, tolerance=0.05)
    assert "less than the best known" in cli("run", write("a.yaml", keys), "--workers=1").out


def test_defaults_and_unused_keys_are_said(caplog):
    write("a.yaml", small(tolerance=0.01))
    matbridge.load_problem("a.yaml", scenario=20, engine="scipy")
    wide = NINE | {"controls": {"kind": "pg", "bounds": [10, 280]}}
    assert matbridge.load_problem(wide, engine="scipy").upper.tolist() == [280, 270]
    for words in ("objective f1", "its tolerance", "bounds of pg_3."):
        assert words in caplog.text


def test_labelled_values_go_by_their_labels():
    problem = matbridge.load_problem(NINE, engine="scipy")
    point = pd.Series([134, 94, 1.05, 1.04, 1.03], problem.names)
    assert problem(point[::-1]) == problem(point[::-1].to_frame().T)[0] == problem(point.tolist())
    for bad in (point[1:], "abc", [[1], [1, 2]]):
        with pytest.raises(matbridge.InputError):
            problem(bad)


def test_an_edit_to_a_plugins_helper_is_a_change():
    write("mine.py", CONSTANT)
    write("helper.py", "step = 1")
    assert on_nine(algorithms="mine.py").trials["pg_2"][0] == 11
    write("helper.py", "step = 20")
    with pytest.raises(matbridge.InputError, match="has changed in helper"):
        on_nine(algorithms="mine.py", trials=3)
    assert on_nine("other", algorithms="mine.py").trials["pg_2"][0] == 30


@pytest.mark.parametrize("row", ["#N/A,94,1,1,1,", "134,3,94,1,1,1"])
def test_no_row_of_points_is_dropped_or_shifted(row):
    write("a.csv", f"pg_2,pg_3,vg_1,vg_2,vg_3,\n# a remark, in words\n{row}\n134,94,1,1,1,\n")
    with pytest.raises(matbridge.InputError, match="line 3"):
        matbridge.evaluate(NINE, "a.csv", engine="scipy")


def test_an_objective_renamed_in_case_keeps_its_meaning():
    on_nine(problem={"objectives": {"goal": "fuel"}})
    results = on_nine(problem={"objectives": {"Goal": "loss"}})
    assert results._study.definition.objective("goal")[1].sum == "fuel"


def test_results_stay_whole_while_their_folder_grows():
    earlier = on_nine()
    on_nine(trials=4)
    assert len(earlier.trials) == earlier.summary["trials"].item() == 2
    with pytest.raises(matbridge.InputError, match="Did you mean 'pso'"):
        earlier.history("PSO")
