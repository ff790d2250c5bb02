"""Per cent typed for per unit, and weights written after their term."""

import pytest
from helpers import NINE, case, definition, loaded, write_case

import matbridge
from matbridge.grid import columns as c
from matbridge.problem.opf import OpfProblem


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"load_voltage": [95, 105]}, r"load_voltage: 95 looks like per cent.*\[0.95, 1.05\]"),
        ({"load_voltage": [0.95, 105]}, r"105 looks like per cent.*\[0.95, 1.05\]"),
        ({"load_voltage": [-5, 5]}, r"not deviations. Write \[0.95, 1.05\]"),
        ({"controls": {"kind": "vg", "bounds": [95, 110]}}, r"bounds: 95.*\[0.95, 1.1\]"),
        ({"controls": {"kind": "tap", "branches": 1, "bounds": [90, 110]}}, r"\[0.9, 1.1\]"),
        ({"controls": {"kind": "tcsc", "bounds": [-20, 0]}}, "Write -0.2"),
        ({"branches": {1: {"ratio": 97.5}}}, r"branches.1.ratio: .*Write 0.975"),
        ({"outages": {"branches": 2, "rating_factor": 110}}, "rating_factor: .*Write 1.1"),
    ],
)
def test_it_is_refused_but_a_stored_problem_opens(keys, message):
    with pytest.raises(matbridge.InputError, match=message):
        loaded(NINE | keys)
    stored = definition(NINE).as_data()
    stored["spec"] |= keys
    assert OpfProblem.from_data(stored).names


def test_the_cases_own_voltage_limits_are_checked_too():
    network = case("case9")
    network.bus[:, [c.VMIN, c.VMAX]] = 90, 110
    with pytest.raises(matbridge.InputError, match="bus 1 has Vmin = 90"):
        loaded({"case": str(write_case("a.m", network))})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"load_voltage": [0, 100]}, ""),
        ({"outages": {"branches": 2, "rating_factor": 1000}}, ""),
        ({"outages": {"branches": 2, "rating_factor": 10}}, "For 10 % more, write 1.1"),
        ({"branches": {1: {"x": 5.76}}}, "If you mean per cent, write 0.0576"),
    ],
)
def test_a_large_number_that_may_be_meant_is_accepted(keys, words, caplog):
    loaded(NINE | keys)
    assert words in caplog.text and len(caplog.records) == bool(words)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("fuel*40", "40*fuel"),
        ("fuel + loss × 4e+1", "fuel + 40*loss"),
        ("L index .* 2 + 3*fuel/100", "2*l_index + 0.03*fuel"),
    ],
)
def test_a_weight_may_follow_its_term(given, meant):
    assert definition(NINE).objective(given)[0] == meant


@pytest.mark.parametrize("given", ["fuel*loss", "fuel*-1", "fuel/0"])
def test_a_faulty_product_is_not_taken_for_a_misspelt_name(given):
    with pytest.raises(matbridge.InputError, match="no sum of weighted terms"):
        loaded(NINE, given)
