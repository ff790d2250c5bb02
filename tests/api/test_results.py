"""`Results`."""

import pytest
from helpers import NINE, on_nine

import matbridge


def test_a_front_holds_discrete_controls_as_they_were_solved():
    stepped = {"controls": [{"kind": "pg"}, {"kind": "vg", "step": 0.05}]}
    traded = {"algorithms": {"name": "nsga2", "pareto": True}, "objectives": ["fuel", "loss"]}
    results = on_nine(problem=stepped, **traded)
    audit = matbridge.evaluate(NINE | stepped, results.front, engine="scipy")
    assert audit["success"].all()
    assert audit["cost"].tolist() == pytest.approx(results.front["fuel"].tolist())
    assert results._problems[0].evaluations == 2 * (10 + 5 * 12)


def test_results_stay_whole_while_their_folder_grows():
    earlier = on_nine()
    on_nine(trials=4)
    assert len(earlier.trials) == earlier.summary["trials"].item() == 2
    with pytest.raises(matbridge.InputError, match="Did you mean 'pso'"):
        earlier.history("PSO")
