"""Published and best-known costs, beside ours."""

from helpers import small, write

import matbridge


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
