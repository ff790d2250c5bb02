import pytest
from hypothesis import given
from hypothesis import strategies as st

from matbridge.problem.base.weighted_sum import WeightedSum, parse_sum

NAMES = st.sampled_from(["fuel", "valve_point", "e2", "max(loss)", "cvar(fuel - 2*loss, 0.9)"])
WEIGHTS = st.floats(-1e30, 1e30).filter(lambda weight: abs(weight) > 1e-30)


@given(st.dictionaries(NAMES, WEIGHTS, min_size=1), st.sampled_from(["", " "]), st.booleans())
def test_a_written_sum_reads_back(weights, space, is_weight_first):
    summands = [
        f"{'-' if weight < 0 else '+'}{space}"
        + (f"{abs(weight)!r}*{name}" if is_weight_first else f"{name}{space}*{abs(weight)!r}")
        for name, weight in weights.items()
    ]
    text = " ".join(summands).removeprefix("+")
    assert parse_sum(text) == weights
    assert WeightedSum.model_validate({"sum": text}).weights == weights


@given(st.text("lossmaxcvr()-+*/., 019e", max_size=14))
def test_any_text_is_a_sum_or_is_refused_with_an_example(text):
    try:
        assert all(parse_sum(text).values())
    except ValueError as error:
        assert any(word in str(error) for word in ("Write like", "max(loss)", "Remove it"))


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("-capacity", {"capacity": -1}),
        ("valve-point − loss", {"valve_point": 1, "loss": -1}),
        ("fuel-2*loss", {"fuel": 1, "loss": -2}),
        ("fuel + -1e-3*loss", {"fuel": 1, "loss": -0.001}),
        ("CVaR( loss ,.8 )/2", {"cvar(loss, 0.8)": 0.5}),
    ],
)
def test_signs_and_risk_measures(text, weights):
    assert parse_sum(text) == weights
