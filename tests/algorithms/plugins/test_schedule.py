"""`T: fit`, and the share of a schedule that a budget pays for."""

import math
from pathlib import Path

import pandas as pd
import pytest
from helpers import NINE, run_small, write
from hypothesis import given
from hypothesis import strategies as st

import matbridge
from matbridge.algorithms.plugins.schedule import fitted_iterations, schedule_length

THRICE = """function thrice(N, T, lb, ub, D, fobj)
fobj(lb);
for t = 1:T
    [~, g] = fobj(lb + rand(3 * N, D) .* (ub - lb));
    fprintf('%d of %d\\n', t, T);
end
writetable(g);
"""


def counter(evaluations):
    return lambda t, limit: evaluations(t) if evaluations(t) <= limit else math.inf


@given(st.integers(0, 100), st.floats(0.5, 500), st.sampled_from([1, 1.3]), st.integers(700, 10**6))
def test_the_fitted_schedule_ends_just_within_the_budget(first, slope, power, budget):
    def evaluations(t):
        return first + math.ceil(slope * t**power)

    fitted = fitted_iterations(counter(evaluations), budget // 30, budget)
    assert evaluations(fitted) <= budget < evaluations(math.floor(1.01 * fitted) + 1)


@pytest.mark.parametrize(("count", "reason"), [(50, "does not depend on T"), (5000, "even T = 1")])
def test_a_schedule_that_cannot_be_fitted_is_refused(count, reason):
    with pytest.raises(ValueError, match=reason):
        fitted_iterations(counter(lambda _: count), 10, 1000)


def test_a_long_schedule_is_extrapolated_and_an_endless_one_has_no_length():
    assert schedule_length(counter(lambda t: 5 + 300 * t), 100, 1000) == 30_005
    assert schedule_length(counter(lambda _: math.inf), 100, 1000) is None


@pytest.mark.octave
def test_a_cut_schedule_gets_a_caveat_and_a_fitted_one_ends_with_the_budget(caplog):
    write("thrice.m", THRICE)
    algorithms = [{"name": "thrice.m", "label": "cut"}, {"name": "thrice.m", "T": "fit"}]
    keys = {"problem": NINE, "scenarios": None, "generations": None, "evaluations": 300}
    results = run_small(algorithms=algorithms, **keys)
    assert results.trials["evaluations"].tolist() == [300, 300, 271, 271]
    assert Path("out/logs/thrice.log").read_text().splitlines()[8:10] == ["9 of 9", "1 of 9"]
    assert "'writetable'" in caplog.text and "Its search had ended" in caplog.text
    shares = pd.read_csv("out/schedules.csv")["schedule_share"]
    assert shares.tolist() == pytest.approx([300 / 901] * 2 + [1] * 2)
    page = results.report().read_text("utf-8")
    assert "cut the schedule of cut after about 33%" in page and "schedule of thrice" not in page
    with pytest.raises(matbridge.InputError, match="T was fit and is now not set"):
        run_small(algorithms="thrice.m", **keys)
