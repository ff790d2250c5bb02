"""A user's .m code in its own Octave."""

import pickle
import shutil
from contextlib import closing

import numpy as np
import pytest
from helpers import gone, write
from scipy import stats
from scipy.spatial import distance

from matbridge.bridge import pool
from matbridge.bridge.settings import MatpowerSettings
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserCodeError, UserSession, user_session

pytestmark = pytest.mark.octave
FILES = {
    "own.m": """function result = own(code)
        result.done = 1;
        names = {'counter', 'broken', 'failing', 'case9', 'unidrnd', 'loads.txt'};
        eval([code, ';']);
    """,
    "counter.m": "function n = counter\npersistent m\nglobal g\nm = [m 1]; g = [g 1]; n = [m g];",
    "broken.m": "function broken\n\nx = (1 + ;",
    "failing.m": "function failing\ndisp('so far');\nrunpf('no_such_case');",
    "case9.m": "function mpc = case9\nmpc = 'mine';",
    "unidrnd.m": "function r = unidrnd(n)\nr = 'mine';",
    "loads.txt": "1 2 3",
}


@pytest.fixture(scope="module")
def session(tmp_path_factory):
    folder = tmp_path_factory.mktemp("it's año")
    for name, text in FILES.items():
        write(folder / name, text)
    code = UserCode.read(folder / "own.m")
    shutil.rmtree(folder)  # as on another machine
    with closing(
        pickle.loads(pickle.dumps(UserSession(code, MatpowerSettings(timeout=30))))
    ) as session:
        yield session


def value(session, expression):
    return session.call("own", f"result.value = {expression}")["value"]


def test_its_own_files_come_before_matpowers_and_ours(session):
    assert value(session, "{case9(), unidrnd(3)}") == ["mine", "mine"]
    assert value(session, "load('loads.txt')").tolist() == [[1, 2, 3]]
    assert session.call("own", "define_constants; result.value = PG")["value"] == 2


def test_forgetting_clears_variables_and_files(session):
    session.reset()
    assert [value(session, "counter()").size for _ in range(2)] == [2, 4]
    session.call("own", "dlmwrite('loads.txt', 7); dlmwrite('new.txt', 7); cd('..')")
    session.reset()
    assert value(session, "counter()").size == 2
    assert value(session, "[load('loads.txt'), exist('new.txt')]").tolist() == [[1, 2, 3, 0]]


def test_desktop_habits_do_no_harm_and_prints_are_kept(session):
    session.take_output()
    octave = session.process and session.process.octave
    plots = "figure; h = plot(1:3); h.LineWidth = 2; set(gca, 'a', 1); hold on; pause; delete(h)"
    prints = "x = 5, fprintf(2, 'b\\n'); warning('careful')"
    session.call("own", f"clc; close all; fclose all; clear all; {plots}; {prints}; result.a = 1")
    assert session.take_output().split("\n") == ["x = 5", "b", "warning: careful", ""]
    assert value(session, "1") == 1
    assert octave in (None, session.process.octave)


@pytest.mark.parametrize(
    ("draw", "expected"),
    [
        ("unifrnd(2, 5, 1, 2000)", stats.uniform(2, 3)),
        ("normrnd(2, 5, [2000, 1])", stats.norm(2, 5)),
        ("exprnd(3 * ones(40, 50))", stats.expon(scale=3)),
        ("wblrnd(9, 2, 40, 50)", stats.weibull_min(2, scale=9)),
        ("lognrnd(1, 0.6, 2000, 1)", stats.lognorm(0.6, scale=np.e)),
        ("gamrnd(2, 3, 2000, 1)", stats.gamma(2, scale=3)),
        ("betarnd(2, 5, 2000, 1)", stats.beta(2, 5)),
        ("trnd(3, 2000, 1)", stats.t(3)),
        ("mvnrnd([1, 2], [4, 3; 3, 9], 2000) * [1; 1]", stats.norm(3, np.sqrt(19))),
        ("binornd(7, 0.3, 2000, 1)", stats.binom(7, 0.3)),
        ("random('Poisson', 4, 2000, 1)", stats.poisson(4)),
        ("random('Normal', 1, 3, 40, 50)", stats.norm(1, 3)),
        ("random('unif', 1, 3, 2000, 1)", stats.uniform(1, 2)),
        ("randsample(0:1, 2000, true, [1, 3])", stats.bernoulli(0.75)),
        ("randsample(2000, 2000)", stats.randint(1, 2001)),
    ],
)
def test_the_supplied_draws_follow_their_distribution(session, draw, expected):
    session.call("own", "cellfun(@(f) feval(f, 'state', 1), {'rand', 'randn', 'randg', 'randp'})")
    drawn = value(session, draw).ravel()
    marks = expected.ppf(np.linspace(0.05, 0.95, 19))
    assert len(drawn) == 2000
    np.testing.assert_allclose((drawn[:, None] <= marks).mean(0), expected.cdf(marks), atol=0.04)


def test_the_supplied_shapes_and_distances(session):
    sizes = "[size(unifrnd(0, 1, 3)), size(unifrnd([0 1], [1 2], [1 2])), size(randsample(5, 2))]"
    assert value(session, sizes).tolist() == [[3, 3, 1, 2, 2, 1]]
    np.testing.assert_allclose(value(session, "normr([3 4; 0 -2])"), [[0.6, 0.8], [0, -1]])
    points = value(session, "magic(4)")
    for ours, scipys in (("euclidean",) * 2, ("cityblock",) * 2, ("chebychev", "chebyshev")):
        expected = distance.pdist(points, scipys)
        np.testing.assert_allclose(value(session, f"pdist(magic(4), '{ours}')"), [expected])
    square = distance.cdist(points, points)
    np.testing.assert_allclose(value(session, "pdist2(magic(4), magic(4)(1:2, :))"), square[:, :2])
    np.testing.assert_allclose(value(session, "squareform(pdist(magic(4)))"), square)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("broken()", r"año\d/broken\.m, line 3: syntax error"),
        ("failing()", r"año\d/failing\.m, line 3: .*no_such_case|failing\.m, line 3: loadcase"),
        ("input('how many?')", r"own\.m, line \d+: input waits for the keyboard"),
    ],
)
def test_an_error_names_the_users_file_and_line(session, code, message):
    with pytest.raises(UserCodeError, match=message):
        session.call("own", code)
    assert ("so far" in session.take_output()) == ("failing" in code)


def test_a_lent_session_is_used_again_and_a_hang_ends_it():
    code = UserCode.read(write("own.m", FILES["own.m"]))
    with user_session(code, MatpowerSettings(timeout=2)) as first:
        value(first, "1")
        octave = first.process.octave
    with user_session(code, MatpowerSettings(timeout=2)) as second:
        assert second is first
        with pytest.raises(UserCodeError, match=r"own\.m seems to hang: no answer in 2 s"):
            second.call("own", "disp('stuck'); while true, end")
        assert second.take_output() == "stuck\n"
    assert gone(octave)
    pool.close_idle()
