"""An entry's own population, and sweeps over its parameters."""

from pathlib import Path

import pytest
from helpers import NINE, SETTINGS, on_nine, small, write

import matbridge
from matbridge.experiment.planning.read_experiment import read_experiment

SEARCH = """
def search(problem, rng, {parameters}):
    print(problem.population, problem.budget, {printed})
    problem(rng.uniform(problem.lower, problem.upper))
"""


def planned(algorithms, **changes):
    keys = small(problem=NINE, scenarios=None, algorithms=algorithms, **changes)
    return read_experiment(keys, None, SETTINGS).plans[0]


def test_a_sweep_is_the_entries_that_one_could_write_out():
    swept = {"name": "deab", "CR": 0.5, "sweep": {"F": [0.5, 0.8], "population": [6, 10]}}
    entries = [
        {"name": "deab", "CR": 0.5, "F": f, "population": n, "label": f"deab(F={f} population={n})"}
        for f in (0.5, 0.8)
        for n in (6, 10)
    ]
    trials = on_nine("swept", algorithms=[swept]).trials
    assert trials.equals(on_nine("written", algorithms=entries).trials)
    assert trials["evaluations"].tolist() == [60, 60, 36, 36] * 2


def test_labels_tell_sweeps_apart():
    sweep = {"sweep": {"F": [1]}}
    entries = [{"name": "dea", **sweep}, {"name": "dea", "CR": 0, **sweep}]
    entries += [{"name": "dea", "label": "mine", **sweep}, "pso", {"name": "pso", "population": 5}]
    labels = ["dea(F=1)", "dea(CR=0 F=1)", "mine(F=1)", "pso", "pso(population=5)"]
    assert list(planned(entries).algorithms) == labels


def test_a_longer_sweep_runs_only_what_is_missing_and_a_population_cannot_change(cli):
    def entry(*values):
        return small(algorithms=[{"name": "pso", "sweep": {"population": values}}])

    matbridge.run(entry(4), "out", workers=1)
    estimate = cli("run", write("e.yaml", entry(4, 6, 8)), "--out", "out", "--dry-run").out
    assert estimate.split()[3:6] == ["4", "Evaluations:", str(2 * 6 * (6 + 8))]
    changed = {"name": "pso", "label": "pso(population=4)", "population": 5}
    with pytest.raises(matbridge.InputError, match="population was 4 and is now 5"):
        matbridge.run(small(algorithms=[changed]), "out")


@pytest.mark.parametrize(
    ("parameters", "keys", "printed"),
    [
        ("step", {"sweep": {"step": [1, 2], "population": [5]}}, ["5 30 1", "5 30 2"]),
        # These functions took the keys as arguments before the keys had a meaning of their own.
        ("population", {"population": 7}, ["10 60 7"]),
        ("**population", {"population": 7}, ["10 60 {'population': 7}"]),
        ("sweep", {"sweep": {"a": [1, 2]}}, ["10 60 {'a': [1, 2]}"]),
    ],
)
def test_what_a_python_function_gets(parameters, keys, printed, capsys):
    write("mine.py", SEARCH.format(parameters=parameters, printed=parameters.strip("*")))
    on_nine(algorithms=[{"name": "mine.py", **keys}], trials=1)
    assert capsys.readouterr().err.splitlines() == printed


@pytest.mark.octave
def test_the_parameters_of_a_matlab_file_are_variables_of_its_call():
    body = "fprintf('%d %d %s %s\\n', N, T, mat2str(w), mode); fobj(lb + rand(1, D) .* (ub - lb));"
    write("mine.m", f"function mine(N, T, lb, ub, D, fobj, w, mode)\n{body}\n")
    by_name = {"name": "mine.m", "mode": "it's", "sweep": {"w": [1e-5, [1, 2]]}, "population": 4}
    in_call = {"name": "mine.m", "call": "mine(N, T, lb, ub, D, fobj, -k^2, 'k')", "k": -3}
    on_nine(algorithms=[by_name, in_call], trials=1, engine="scipy")
    logs = {log.read_text() for log in Path("out/logs").iterdir()}
    assert logs == {"4 6 1e-05 it's\n", "4 6 [1 2] it's\n", "10 6 -9 k\n"}


@pytest.mark.parametrize(
    ("entry", "message"),
    [
        ({"sweep": {k: list(range(10**3)) for k in "abcd"}}, "1,000,000,000,000 combinations"),
        ({"sweep": [0.5, 0.8]}, r"sweep: expected lists of values"),
        ({"sweep": {"F": []}}, r"sweep\.F: expected a list"),
        ({"sweep": {"F": "0.1-0.9"}}, r"sweep\.F: expected a list"),
        ({"sweep": {"F": [0.5, 0.5]}}, "listed twice"),
        ({"sweep": {"F": [0.5, -1]}}, r"algorithms\.F: .* not -1"),
        ({"sweep": {"G": [0.5]}}, r"algorithms\.G: unknown key"),
        ({"sweep": {"F": [0.5]}, "F": 1}, "also has a fixed value"),
        ({"sweep": {"name": ["pso"]}}, "no parameter"),
        ({"sweep": {"population": [10, 2]}}, r"deab\(population=2\) needs at least"),
        ({"population": 7.5}, r"algorithms\.population: expected a valid integer"),
        ({"population": 101}, "the first population of deab alone takes 101"),
        ({"name": "X.m", "N": 5}, "Write 'population'"),
        ({"name": "X.m", "call": "X(fobj, 'w')", "w": 5}, "has no such variable"),
        ({"name": "X.m", "call": "X(fobj, w)", "w": {"a": 1}}, "expected a finite number"),
    ],
)
def test_a_mistake_is_refused_before_any_work(entry, message):
    write("X.m", "function X(N, T, lb, ub, D, fobj)")
    with pytest.raises(matbridge.InputError, match=message):
        on_nine(algorithms=["pso", {"name": "deab"} | entry], generations=None, evaluations=100)
    assert not Path("out").exists()


def test_an_error_in_a_swept_value_has_the_line_of_its_list(cli):
    text = "problem: ieee30\nalgorithms:\n  - name: dea\n    sweep:\n      CR: [1]\n      F: [-1]\n"
    assert "e.yaml, line 6: algorithms.F" in cli("run", write("e.yaml", text)).err
