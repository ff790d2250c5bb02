"""A user's own algorithm in a .m file, in a real Octave."""

import os
import re
import shutil
import signal
import tempfile
from pathlib import Path

import numpy as np
import psutil
import pytest
import yaml
from helpers import MATBRIDGE, ROOT, gone, run_small, small, wait_for, write

import matbridge
from matbridge.algorithms.base import PluginContext
from matbridge.algorithms.plugins.m_plugin import MPlugin
from matbridge.algorithms.plugins.trial_problem import PluginError
from matbridge.algorithms.search import Budget, Search
from matbridge.bridge import pool
from matbridge.bridge.settings import MatpowerSettings
from matbridge.bridge.user_code import UserCode
from matbridge.optimization import Fitness

pytestmark = pytest.mark.octave
EXAMPLES = ROOT / "examples" / "matlab"
# One file with a habit of published code in each branch, so that they share an Octave.
HABITS = """function [best_f, best_x] = habits(habit, N, T, lb, ub, D, fobj)
persistent runs
global shared
runs = [runs, 1]; shared = [shared, 1];
draw = @() lb + rand(1, D) .* (ub - lb);
best_f = 'not a number';
switch habit
    case 'plain'
        for k = 1:N * T, fobj(draw()); end
    case 'outside'
        fobj(ub + 1); fobj(lb' - 1); fobj([NaN, 2 + 1i, Inf], 'function number');
    case 'rows'
        disp(fobj([lb; ub]));
    case 'twice'
        for k = 1:2 * N * T, fobj(draw()); end
    case 'catches'
        while true, try, fobj(draw()); catch, end, end
    case 'rethrows'
        try, while true, fobj(draw()); end, catch, error('my own message'); end
    case 'seeds'
        rng(1); rng('shuffle'); rand('seed', sum(100 * clock)); randn('state', 0);
        RandStream.setGlobalStream(RandStream('mt19937ar', 'Seed', 3));
        fobj(2 + [rand(), randn() / 10, randi(1e6) / 1e6] / 2);
    case 'restores'
        saved = rng(); fobj(draw()); rng(saved); fobj(draw());
    case 'remembers'
        fobj([numel(runs), numel(shared), 1 + exist('left.mat', 'file')]); save left.mat runs
    case 'shape'
        fobj([1, 2]);
    case 'insists'
        while true, try, fobj([1, 2]); catch, end, end
    case 'population in rows'
        fobj(lb + (1:N)' / 4 * [1, 0, 0, zeros(1, D - 3)]);
    case 'population in columns'
        fobj(lb' + zeros(D, N));
    case 'three columns'
        fobj(lb' + zeros(D, 3));
    case 'three by three'
        fobj(ones(3));
    case 'hangs'
        disp('entering the loop'); while true, end
end
"""


class Bowl:
    """A sum of squares that records every point that it evaluates."""

    names = ("a", "b", "c")
    objectives = ("f",)
    lower = np.ones(3)
    upper = np.array([3.0, 4, 5])
    flows_per_candidate = 1
    evaluations_per_candidate = 1

    def __init__(self):
        self.asked = []

    def evaluate(self, points, with_constraints=False):
        self.asked += points.tolist()
        cost = (points**2).sum(axis=1)[None]
        none = np.zeros(len(points))
        return Fitness(points, cost, cost, none, none == 0)


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    code = UserCode.read(write(tmp_path_factory.mktemp("own") / "habits.m", HABITS))

    def run(habit, seed=1, flows=1, timeout=60, log=None, population=4):
        bowl = Bowl()
        bowl.flows_per_candidate = flows
        bowl.evaluations_per_candidate = flows
        search = Search(bowl, Budget(population, None, 40), [np.random.default_rng(seed)])
        plugin = MPlugin(code=code, call=f"habits('{habit}', N, T, lb, ub, D, fobj)")
        context = PluginContext(MatpowerSettings(timeout=timeout), [] if log is None else log)
        plugin.run_with_context(search, context)
        assert search.best.cost[0] == min(np.square(bowl.asked).sum(axis=1))
        return bowl.asked

    yield run
    pool.close_idle()


@pytest.mark.parametrize(("flows", "candidates"), [(1, 40), (5, 8)])
def test_n_times_t_is_the_budget_in_candidates(trial, flows, candidates, caplog):
    assert len(trial("plain", flows=flows)) == candidates
    assert not caplog.text


def test_points_are_clipped_whatever_their_form(trial, caplog):
    assert trial("outside") == [[3, 4, 5], [1, 1, 1], [1, 2, 5]]
    assert "gave fobj a NaN" in caplog.text and "more than half" in caplog.text


def test_rows_get_a_column_and_prints_go_to_the_log(trial):
    log = []
    assert trial("rows", log=log) == [[1, 1, 1], [3, 4, 5]]
    assert [line.strip() for line in log] == ["3", "50"]


@pytest.mark.parametrize("habit", ["twice", "rethrows", "catches"])
def test_it_is_stopped_at_the_budget(trial, habit, caplog):
    assert len(trial(habit)) == 40
    assert "habits.m overspent its budget of 40" in caplog.text


@pytest.mark.parametrize("habit", ["plain", "seeds"])
def test_trials_repeat_and_differ_even_if_the_file_sets_seeds(trial, habit, caplog):
    first, other, again = (np.array(trial(habit, seed)) for seed in (1, 2, 1))
    assert (first == again).all()
    assert (first != other).all()
    assert caplog.text.count("sets is ignored") == (4 if habit == "seeds" else 0)


def test_a_saved_state_of_the_generator_is_restored(trial):
    first, second = trial("restores")
    assert first == second


def test_a_trial_inherits_nothing_from_the_last(trial):
    assert trial("remembers") == trial("remembers") == [[1, 1, 1]]


@pytest.mark.parametrize(
    ("habit", "message"),
    [
        ("nothing", r"habits\.m never called fobj"),
        ("shape", r"habits\.m, line 29: fobj takes a vector of D = 3 numbers.*size 1x2"),
        ("insists", r"habits\.m: fobj takes a vector"),
    ],
)
def test_mistakes_are_explained(trial, habit, message):
    with pytest.raises(PluginError, match=message):
        trial(habit)


@pytest.mark.parametrize(
    ("habit", "population"),
    [("population in columns", 4), ("population in columns", 3), ("three columns", 4)],
)
def test_candidates_in_columns_are_refused_even_if_the_matrix_is_square(trial, habit, population):
    with pytest.raises(PluginError, match=re.escape("D, @(X, varargin) fobj(X')')")):
        trial(habit, population=population)


def test_a_square_matrix_of_rows_is_taken_and_a_doubtful_one_gets_a_notice(trial, caplog):
    assert trial("population in rows", population=3) == [[1.25, 1, 1], [1.5, 1, 1], [1.75, 1, 1]]
    assert "3 by 3" not in caplog.text
    assert len(trial("three by three")) == 3
    assert "a matrix of 3 by 3, and each row is taken" in caplog.text


def test_a_hang_times_out_and_its_log_is_kept(trial):
    log = []
    with pytest.raises(PluginError, match=r"habits\.m seems to hang.*matpower\.timeout"):
        trial("hangs", timeout=2, log=log)
    assert log == ["entering the loop"]


def test_the_examples_improve_and_are_verified(caplog):
    shutil.copytree(EXAMPLES, "own")
    study = yaml.safe_load((EXAMPLES / "compare.yaml").read_text())
    changes = {"algorithms": study["algorithms"][:5], "population": 10, "evaluations": 150}
    write("own/compare.yaml", study | changes | {"trials": 2})
    results = matbridge.run("own/compare.yaml", "out", workers=1, progress=False)
    assert results.trials["evaluations"].tolist() == [150] * 10
    assert results.trials["cost"].nunique() == 10
    course = results.history().groupby(["algorithm", "trial"])["penalised"]
    assert (course.last() < course.first()).all()
    assert results.verification["agrees"].all()
    assert Path("out/logs/rao.log").read_text().count("Iteration 15:") == 2
    assert "overspent" not in caplog.text


def test_trials_resume_alike_on_workers_and_an_edit_is_noticed():
    shutil.copytree(EXAMPLES, "own")
    whole = run_small("whole", algorithms="own/rao.m", trials=3).trials
    run_small(algorithms="own/rao.m", trials=1)
    write("own/annealing.m", "% another algorithm's edit does not count")
    study = small(algorithms="own/rao.m", trials=3)
    assert matbridge.run(study, "out", workers=2, progress=False).trials.equals(whole)
    with Path("own/scatter_points.m").open("a") as helper:
        helper.write("% edited\n")
    with pytest.raises(matbridge.InputError, match=r"'rao' has changed in scatter_points\.m"):
        run_small(algorithms="own/rao.m", trials=4)


def test_a_call_that_fails_shows_the_signature_and_the_rest_is_kept(cli):
    write("a.yaml", small(algorithms=[str(EXAMPLES / "columns_es.m"), "pso"]))
    status, _, err = cli("run", "a.yaml", "--out", "out", "--workers", 1)
    err = " ".join(err.split())
    assert status == 2
    assert "columns_es.m, line 7: " in err and "nonconformant" in err
    assert "function [best_f, best_x] = columns_es(N, T, lb, ub, D, fobj)" in err
    assert "call: \"columns_es(N, T, lb', ub', D, fobj)\"" in err
    assert "columns_es(N, T, 0, 1, D, @(u) fobj(lb + u .* (ub - lb)))" in err
    assert matbridge.load_results("out").trials["algorithm"].tolist() == ["pso"] * 2


def test_after_its_octave_is_killed_the_same_command_carries_on(tmp_path):
    once = f"if exist('{tmp_path}/doom', 'dir'), kill(getpid(), 9); end"
    write("mortal.m", f"function mortal(N, T, lb, ub, D, fobj)\nfobj(lb); {once}")
    keys = {"algorithms": "mortal.m", "engine": "scipy"}
    run_small(**keys, trials=1)
    Path("doom").mkdir()
    with pytest.raises(matbridge.InputError, match=r"(?s)Octave ended.*same command carries on"):
        run_small(**keys)
    Path("doom").rmdir()
    assert len(run_small(**keys).trials) == 2


def test_ctrl_c_leaves_no_octave_behind(tmp_path, ctrl_c_raises, monkeypatch):
    scratch = Path(tempfile.mkdtemp(dir=tmp_path))
    monkeypatch.setenv("TMPDIR", str(scratch))
    busy = f"fclose(fopen('{tmp_path}/busy', 'w')); while true, end"
    write("stuck.m", f"function stuck(N, T, lb, ub, D, fobj)\nfobj(lb); {busy}")
    write("study.yaml", small(algorithms="stuck.m", engine="scipy"))
    run = psutil.Popen([*MATBRIDGE, "run", "study.yaml", "--workers=1"], start_new_session=True)
    try:
        wait_for(Path("busy").exists)
        family = run.children(recursive=True)
        os.killpg(run.pid, signal.SIGINT)
        assert run.wait(30) == 130
    finally:
        if run.poll() is None:
            run.kill()
    assert family and all(map(gone, family))
    assert not list(scratch.iterdir())
