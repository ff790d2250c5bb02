"""The exported files, run in an Octave that has only MATPOWER."""

from pathlib import Path

import numpy as np
import pytest
from helpers import plain_octave, run_small, uniform, write
from scipy.io import loadmat, savemat

import matbridge

EVERY_TERM = "fuel + valve_point + 900*emission + 40*loss + 700*l_index + 100*voltage_deviation"
SITED = [{"kind": "open"}, {"kind": "dg", "count": 2, "p": [0, 50], "buses": [4, 9, 14]}]
STEPPED = {
    "case": "case30pwl",
    "controls": [
        {"kind": "pg"},
        {"kind": "vg"},
        {"kind": "qc", "buses": [7], "bounds": [0, 10], "step": 3, "model": "shunt"},
    ],
}


@pytest.mark.octave
@pytest.mark.parametrize(
    ("problem", "objective", "scenario"),
    [
        ({"extends": "castanon2024"}, "f2", 20),
        ({"extends": "castanon2024-as-run"}, "f2", 25),
        ({"case": "case14", "controls": SITED}, "loss + inverse_vsi", 1),
        ({"extends": "castanon2024", "slack_zones": "squared"}, "f2", 7),
        ({"extends": "ieee30"}, EVERY_TERM, 1),
        (STEPPED, "fuel", 1),
    ],
)
def test_the_matlab_objective_equals_the_python_one(problem, objective, scenario, cli):
    write("p.yaml", problem)
    chosen = ("--objective", objective, "--scenario", scenario)
    assert cli("export", "p.yaml", "--out", ".", *chosen).status == 0
    with matbridge.load_problem("p.yaml", objective, scenario, engine="scipy") as function:
        points = uniform(function, 25, np.random.default_rng(1))
        savemat("points.mat", {"X": points})
        printed = plain_octave("""
            load problem.mat; load points.mat;
            for x = X'
                [fitness, ~, ~, ~, used] = matbridge_objective(x, problem);
                fprintf('%.17g ', fitness, used); fprintf('\\n');
            end""")
        theirs = np.loadtxt(printed.splitlines())
        assert theirs[:, 0] == pytest.approx(function(points), rel=1e-6)
        assert theirs[:, 1:] == pytest.approx(function.repair(points), abs=1e-12)


@pytest.mark.octave
def test_the_best_solution_goes_back_as_a_solved_case(cli):
    label = {"name": "pso", "label": "pso ω Muñoz"}
    trials = run_small(algorithms=label, population=20, generations=40).trials
    best = trials.loc[trials["cost"].idxmin()]
    assert cli("export", "out", "--out", ".").status == 0
    printed = plain_octave(f"""
        mpc = loadcase('pso_Mu_oz_f1_s20_t{best["trial"]}'); load results.mat;
        assert(trials.algorithm{{1}}, 'pso ω Muñoz');
        again = runpf(mpc, mpoption('verbose', 0, 'out.all', 0));
        fprintf('%.17g ', sum(totcost(again.gencost, again.gen(:, 2))), min(trials.cost), ...
                max(abs(again.branch(:) - mpc.branch(:))), max(abs(again.bus(:) - mpc.bus(:))));""")
    expected = [best["cost"], best["cost"], 0, 0]
    assert list(map(float, printed.split())) == pytest.approx(expected, abs=1e-5)
    assert loadmat("results.mat", simplify_cells=True)["trials"]["algorithm"][0] == label["label"]
    assert np.array_equal(loadmat("results.mat")["controls"], trials.iloc[:, 8:])
    stored = matbridge.load_results("out")
    last = stored.history().query("trial == 2")[["evaluations", "cost", "penalty"]]
    assert np.array_equal(loadmat("results.mat")["histories"][1, 0], last)
    seconds = loadmat("results.mat", simplify_cells=True)["trials"]["seconds"]
    assert seconds.tolist() == stored.times["seconds"].tolist()


def test_an_export_replaces_nothing_and_names_a_missing_trial(cli):
    run_small()
    write("out/matlab/matbridge_objective.m", "% mine")
    assert "--force" in cli("export", "out", "--engine", "scipy").err
    assert Path("out/matlab/matbridge_objective.m").read_text() == "% mine"
    assert "has no trial 9" in cli("export", "out", "--trial", 9).err
