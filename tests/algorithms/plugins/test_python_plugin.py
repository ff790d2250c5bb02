"""A user's own algorithm."""

import pytest
from helpers import ROOT, run_small, small, write

import matbridge

RANDOM = """
def search(problem, rng, batch=5):
    while problem.remaining >= batch:
        problem(rng.uniform(problem.lower, problem.upper, (batch, len(problem.names))))
"""


@pytest.mark.parametrize("name", ["jaya", "scipy_de", "pymoo_ga", "mealpy_gwo"])
def test_the_examples_improve_within_their_budget_and_repeat(name, caplog):
    keys = {"algorithms": str(ROOT / "examples" / f"{name}.py"), "generations": 20}
    results = run_small("one", **keys)
    assert "overspent" not in caplog.text
    assert results.trials["evaluations"].between(190, 210).all()
    course = results.history().groupby("trial")["penalised"]
    assert (course.last() < course.first()).all()
    assert results.trials["cost"].nunique() == 2
    assert results.trials.equals(run_small("two", **keys).trials)


@pytest.mark.octave
def test_a_plugin_gets_parameters_workers_and_verification():
    write("study/mine.py", RANDOM)
    write("study/a.yaml", small(algorithms={"name": "mine.py", "batch": 7}, verify=True))
    results = matbridge.run("study/a.yaml", "out", workers=2, progress=False)
    assert results.trials["algorithm"].tolist() == ["mine"] * 2
    assert results.trials["evaluations"].tolist() == [56] * 2
    assert results.verification["agrees"].tolist() == [True] * 2


def test_code_that_ignores_rng_is_seeded_too():
    write("mine.py", "import numpy as np" + RANDOM.replace("rng.uniform", "np.random.uniform"))
    one, two = (run_small(out, algorithms="mine.py").trials for out in ("one", "two"))
    assert one.equals(two)
    assert one["cost"].nunique() == 2


def test_overspending_is_stopped_and_named(caplog):
    write("greedy.py", RANDOM.replace("problem.remaining >= batch", "True").replace("5", "7"))
    assert run_small(algorithms="greedy.py").trials["evaluations"].tolist() == [60] * 2
    assert "'greedy' overspent its budget of 60" in caplog.text


@pytest.mark.parametrize("workers", [1, 2])
def test_a_failure_is_named_and_the_rest_is_kept(workers, cli):
    write("mine.py", "def search(problem, rng):\n    return 1 / 0\n")
    write("a.yaml", small(algorithms=["mine.py", "pso"]))
    status, _, err = cli("run", "a.yaml", "--out", "out", "--workers", workers)
    assert status == 2
    assert "'mine' failed" in err and "mine.py, line 2: ZeroDivisionError" in err
    assert matbridge.load_results("out").trials["algorithm"].tolist() == ["pso"] * 2
    write("mine.py", RANDOM)
    assert cli("run", "a.yaml", "--out", "out", "--workers", 1).status == 0
    assert len(matbridge.load_results("out").trials) == 4


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def serch(problem, rng): pass", "Did you mean 'serch'"),
        ("def search(problem): pass", "cannot be called"),
        ("def search(:", "line 1: SyntaxError"),
        ("def search(problem, rng): pass", "evaluated nothing"),
        ("def search(problem, rng): problem([1, 2])", "has 24 controls"),
    ],
)
def test_mistakes_are_explained(source, message):
    write("mine.py", source)
    with pytest.raises(matbridge.InputError, match=message):
        run_small(algorithms="mine.py")
