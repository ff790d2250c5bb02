"""MATLAB's random numbers in Python and in Octave, against published output and each other."""

from contextlib import closing

import numpy as np
import pytest
from helpers import SETTINGS, run_small, write

import matbridge
from matbridge.bridge.user_code import UserCode
from matbridge.bridge.user_session import UserSession
from matbridge.matlab_random import MatlabRandom, matlab_round

# The seed, the call in MATLAB and in Python, what MATLAB prints, and to how many decimals. The
# sources are Stack Overflow question 38461588, the COBRA Toolbox's testCobraKurtosis.m, and the
# examples in MathWorks' documentation of each function.
PUBLISHED = [
    (0, "rand", lambda s: s.rand(1), [0.8147236863931789], 16),
    (1, "rand", lambda s: s.rand(1), [0.417022004702574], 15),
    (
        0,
        "randn(1, 24)([1:3, 24])",
        lambda s: s.randn(24)[[0, 1, 2, 23]],
        [0.53766713954610001, 1.8338850145950865, -2.2588468610036481, 1.6302352891647292],
        13,
    ),
    (1, "randn", lambda s: s.randn(1), [-0.649013765191241], 13),
    (0, "randi(10, 1, 5)", lambda s: s.randi(1, 10, 5), [9, 10, 2, 10, 7], 0),
    (0, "randperm(6)", lambda s: s.randperm(6), [6, 3, 5, 1, 2, 4], 0),
    (0, "randperm(8)", lambda s: s.randperm(8), [6, 3, 7, 8, 5, 1, 2, 4], 0),
    (
        0,
        "[randperm(8, 4), randperm(8, 4)]",
        lambda s: [*s.randperm(8, 4), *s.randperm(8, 4)],
        [6, 4, 7, 3, 8, 7, 5, 4],
        0,
    ),
    (0, "wblrnd(4, 3)", lambda s: s.wblrnd(4, 3, 1), [2.3582], 4),
    (
        0,
        "unifrnd(0, 1:5)",
        lambda s: s.unifrnd(0, np.arange(1, 6), 5),
        [0.8147, 1.8116, 0.3810, 3.6535, 3.1618],
        4,
    ),
    (
        0,
        "normrnd(3, 10, [1 5])",
        lambda s: s.normrnd(3, 10, 5),
        [8.3767, 21.3389, -19.5885, 11.6217, 6.1877],
        4,
    ),
]
OWN = "function result = own(code)\nresult.done = 1;\neval([code, ';']);"


@pytest.fixture(scope="module")
def octave(tmp_path_factory):
    """It runs statements, and returns the expression after the last semicolon."""
    code = UserCode.read(write(tmp_path_factory.mktemp("own") / "own.m", OWN))
    with closing(UserSession(code, SETTINGS, ["reseeding", "matlab_random"])) as session:

        def value(statements):
            before, _, last = statements.rpartition(";")
            return session.call("own", f"{before}\nresult.value = {last}")["value"].ravel("F")

        yield value


@pytest.mark.parametrize(("seed", "_", "draw", "printed", "decimals"), PUBLISHED)
def test_python_gives_matlabs_published_numbers(seed, _, draw, printed, decimals):
    assert list(draw(MatlabRandom(seed))) == pytest.approx(printed, rel=0, abs=0.5 / 10**decimals)


@pytest.mark.octave
@pytest.mark.parametrize(("seed", "call", "_", "printed", "decimals"), PUBLISHED)
def test_octave_gives_matlabs_published_numbers(octave, seed, call, _, printed, decimals):
    drawn = octave(f"rng({seed}); {call}")
    assert list(drawn) == pytest.approx(printed, rel=0, abs=0.5 / 10**decimals)


def mixed_draws(rng, stream):
    """Yield random calls of each function, with what Python draws for them."""
    for _ in range(25):
        n = int(rng.integers(1, 60))
        k = int(rng.choice([n, rng.integers(n + 1), rng.integers(n // 4 + 1)]))
        yield f"rand({n}, 1)", stream.rand(n)
        yield "randn", stream.randn(1)
        yield f"randn({n}, 7)(:)", stream.randn(n * 7)
        yield f"randi([-3, {n}], {k}, 1)", stream.randi(-3, n, k)
        yield f"randperm({n})'", stream.randperm(n)
        yield f"randperm({n}, {k})'", stream.randperm(n, k)
        yield f"randsample({n + 1}, {k})(:)", stream.randsample(n + 1, k)
        yield f"normrnd(3, 2, {k}, 1)", stream.normrnd(3, 2, k)
        yield f"lognrnd(1, 0.5, {k}, 1)", stream.lognrnd(1, 0.5, k)
        yield f"wblrnd(9, 2, {k}, 1)", stream.wblrnd(9, 2, k)


@pytest.mark.octave
@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1])
def test_both_languages_share_one_stream_among_all_functions(octave, seed):
    draws = mixed_draws(np.random.default_rng(seed), MatlabRandom(seed))
    calls, expected = zip(*draws, strict=True)
    drawn = octave(f"rng({seed}); vertcat({', '.join(calls)})")
    np.testing.assert_allclose(drawn, np.concatenate(expected), rtol=1e-13, atol=1e-13)


@pytest.mark.octave
def test_both_languages_agree_in_the_tail_and_in_the_last_bit(octave):
    stream = MatlabRandom(3)
    normal = stream.randn(30_000)
    assert 3 <= (abs(normal) > 3.6542).sum() <= 15  # 7.7 are expected
    assert (normal.mean(), normal.std()) == pytest.approx((0, 1), abs=0.02)
    np.testing.assert_allclose(octave("rng(3); randn(30000, 1)"), normal, rtol=0, atol=1e-13)
    assert (octave("unifrnd(0.1, 7.3, 1, 50)") == stream.unifrnd(0.1, 7.3, 50)).all()


@pytest.mark.parametrize("skip", [1, 311, 312, 100_003])
def test_skipping_equals_drawing(skip):
    drawn = np.random.RandomState(9).random_sample(skip + 400)
    assert (MatlabRandom(9, skip).rand(400) == drawn[skip:]).all()


def test_halves_are_rounded_away_from_zero():
    values = [0.5, 1.5, 2.5, -2.5, 0.49999999999999994, 10.5]
    assert list(map(matlab_round, values)) == [1, 2, 3, -3, 0, 11]


@pytest.mark.octave
@pytest.mark.parametrize(
    ("statements", "seed", "skip"),
    [
        ("rng default", 0, 0),
        ("rng(5, 'twister')", 5, 0),
        ("rng(5); rand; saved = rng; randn(9); rng(6); rng(saved)", 5, 1),
        ("rng(5); rand; saved = rng; rng(saved.Seed)", 5, 0),
        ("rng(5); rand; warning off; clear all", 5, 1),
        ("RandStream.setGlobalStream(RandStream('mt19937ar', 'Seed', 4)); rand", 4, 1),
        ("rng(5); rand; reset(RandStream.getGlobalStream)", 5, 0),
        ("rng(5); s = RandStream('mt19937ar'); randn(s, 3); randi(s, 3); rand", 5, 1),
        ("s = RandStream('mt19937ar', 'Seed', 2); rand(s); rand; s.setGlobalStream(s)", 2, 1),
    ],
)
def test_seeds_and_streams_are_obeyed(octave, statements, seed, skip, caplog):
    assert (octave(f"{statements}; rand(1, 3)") == MatlabRandom(seed, skip).rand(3)).all()
    assert not caplog.text


@pytest.mark.octave
@pytest.mark.parametrize(
    ("statement", "named"),
    [
        ("rand('seed', 1)", "the legacy generator of rand('seed')"),
        ("randn('state', 1)", "the legacy generator of randn('state')"),
        ("rng shuffle", "the seed 'shuffle'"),
        ("rng(1, 'philox')", "the generator 'philox'"),
        ("rand(1, 'single'); randn(400)", "single precision"),
        ("gamrnd(1, 2)", "gamrnd"),
    ],
)
def test_what_is_not_covered_gets_a_notice(octave, statement, named, caplog):
    octave(f"warning off; {statement}; 0")
    (message,) = caplog.messages
    assert f"'random: matlab' does not cover {named}." in message


def search_by(name, statements, **keys):
    """Run a file that evaluates one point, made of its first uniform numbers."""
    point = "fobj(lb + rand(1, D) .* (ub - lb));"
    write(f"{name}.m", f"function {name}(N, T, lb, ub, D, fobj)\n{statements}\n{point}")
    write("total.py", "def total(x): return x.sum()")
    problem = {"function": "total.py", "bounds": [[0, 1], [0, 1]]}
    keys = {"problem": problem, "scenarios": None, "engine": "scipy", "random": "matlab"} | keys
    return run_small(name, algorithms=f"{name}.m", **keys).trials[["x1", "x2"]].to_numpy()


@pytest.mark.octave
def test_trial_k_starts_as_after_rng_of_the_seed_plus_k_minus_1():
    search_by("plain", "randn(3);", seed=0, trials=1)
    points = search_by("plain", "randn(3);", seed=0, trials=3)
    for seed, point in enumerate(points):
        stream = MatlabRandom(seed)
        stream.randn(9)
        assert (point == stream.rand(2)).all()
    with pytest.raises(matbridge.InputError, match="random was matlab and is now not set"):
        search_by("plain", "randn(3);", seed=0, trials=4, random=None)


@pytest.mark.octave
def test_a_files_own_seed_is_obeyed_and_its_trials_are_called_identical(caplog):
    assert (search_by("seeded", "rng(42);") == MatlabRandom(42).rand(2)).all()
    assert "All 2 trials of seeded are identical" in caplog.text


def test_the_key_is_checked_while_planning(caplog):
    with pytest.raises(matbridge.InputError, match=r"seed: MATLAB's .* at most 4294967294\."):
        run_small(random="matlab", seed=2**32 - 1)
    run_small(random="matlab", seed=2**32 - 2, engine="scipy")
    assert "applies to .m algorithms only" in caplog.text
