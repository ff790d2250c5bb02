"""A user's algorithm that gets costs and constraints apart, and searches for a Pareto front."""

import shutil

import moocore
import numpy as np
import pandas as pd
import pytest
from helpers import NINE, ROOT, loaded, run_small, uniform, write

import matbridge
from matbridge.algorithms.plugins.pareto_archive import ParetoArchive
from matbridge.optimization import Fitness

BOTH = """function both(N, T, lb, ub, D, fobj)
X = lb + rand(N, D) .* (ub - lb);
[F, G] = fobj(X);
[f, g] = fobj(X(2, :)');
assert(isequal([f, g], [F(2, :), G(2, :)]));
fprintf([repmat('%.17g ', 1, D + 4 + size(G, 2)), '\\n'], [X, fobj(X), F, G]');
"""


@pytest.mark.parametrize("objectives", [2, 3])
def test_the_front_is_the_best_of_all_feasible_candidates_evenly_thinned(objectives):
    rng = np.random.default_rng(objectives)
    points = rng.dirichlet(np.ones(objectives), 3000)
    costs = points + (rng.random((3000, 1)) < 0.5) * rng.random((3000, 1))
    feasible = rng.random(3000) < 0.7
    archive = ParetoArchive(objectives, objectives)
    for rows in np.split(np.arange(3000), 1000):
        archive.add(Fitness(points[rows], costs[rows].T, costs[rows].T, rows * 0.0, feasible[rows]))
    best = costs[feasible][moocore.is_nondominated(costs[feasible])]
    assert sorted(archive.thinned(3000)[:, 0]) == sorted(best[:, 0])
    front = archive.thinned(20)[:, :objectives]
    assert len(front) == 20 and np.array_equal(front.min(axis=0), best.min(axis=0))
    assert moocore.igd(front, ref=best) < moocore.igd(best[:20], ref=best)


def test_values_agree_with_the_evaluation_and_a_divergence_is_a_large_number():
    problem = loaded("castanon2024", "f2", 20, tolerance=0.2)
    points = problem.repair(uniform(problem, 200, np.random.default_rng(1)))
    costs, constraints = problem.values(points)
    table = problem.evaluate(points)
    assert 0 < table["success"].sum() < 200
    assert (constraints <= 0).all(axis=1).tolist() == table["success"].tolist()
    assert costs.tolist() == pytest.approx(table["cost"].tolist())
    heavy = loaded(NINE | {"controls": {"kind": "vg", "bounds": [0.1, 1.1]}})
    cost, constraints = heavy.values(heavy.lower)
    assert cost == 1e15 and (constraints == 1e15).all()


@pytest.mark.octave
def test_a_file_gets_a_column_for_each_objective_and_constraint():
    write("both.m", BOTH)
    keys = {"problem": NINE, "scenarios": None, "objectives": ["fuel", "loss"], "trials": 1}
    results = run_small(algorithms={"name": "both.m", "pareto": True}, population=30, **keys)
    x, fitness, costs, constraints = np.hsplit(np.loadtxt("out/logs/both.log"), [5, 7, 9])
    for k, objective in enumerate(keys["objectives"]):
        problem = loaded(NINE, objective)
        np.testing.assert_allclose(fitness[:, k], problem(x), rtol=1e-6)
        np.testing.assert_allclose(costs[:, k], problem.values(x)[0], rtol=1e-6)
        np.testing.assert_allclose(constraints, problem.values(x)[1], atol=1e-7)
    feasible = costs[(constraints <= 0).all(axis=1)]
    front = results.front[keys["objectives"]].to_numpy()
    assert front.tolist() == sorted(feasible[moocore.is_nondominated(feasible)].tolist())
    assert results.trials["evaluations"].tolist() == [61, 61]


def test_the_pymoo_example_finds_a_front_like_nsga2s():
    shutil.copy(ROOT / "examples/pymoo_nsga2.py", ".")
    text = (ROOT / "examples/pareto.yaml").read_text().replace("trials: 6", "trials: 1")
    experiment = write("a.yaml", text.replace("10000", "2500") + "verify: false\n")
    results = matbridge.run(experiment, workers=1, progress=False)
    volumes = pd.read_csv(results.folder / "indicators.csv", index_col="algorithm")["hypervolume"]
    assert volumes["pymoo_nsga2"] > 0.8 * volumes["nsga2"] > 0
    assert matbridge.evaluate("ieee30", results.front, "fuel", engine="scipy")["success"].all()


def test_a_function_with_its_own_parameter_pareto_still_gets_it(caplog):
    write(
        "mine.py",
        "def search(problem, rng, pareto):\n    assert pareto\n    problem.values(problem.lower)",
    )
    assert run_small(algorithms={"file": "mine.py", "pareto": True}).front.empty
    assert "rename the parameter" in caplog.text and "handles the constraints itself" in caplog.text
