"""The paper's problem against MATPOWER 6.0's own numbers."""

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, definition, matpower6_points, plain_octave, run_small

import matbridge
from matbridge.files.text import shipped_folder
from matbridge.grid import columns as c

ENGINES = [pytest.param("matpower", marks=pytest.mark.octave), "scipy", "numba"]


@pytest.mark.parametrize("objective", ["f1", "f2"])
@pytest.mark.parametrize("engine", ENGINES)
def test_the_fifty_reference_points(engine, objective):
    points = matpower6_points()
    table = matbridge.evaluate("castanon2024", points, objective, engine=engine)
    assert len(table) == 50
    close = np.testing.assert_allclose
    close(table["slack_mw"], points["expected_slack_mw"], rtol=0, atol=1e-5)
    close(table["cost"], points[f"expected_{objective}"], rtol=0, atol=1e-4)
    close(table["penalty"], points["expected_penalty"], rtol=1e-5, atol=1e-7)


def test_the_printed_variant_differs_in_two_cells():
    run, printed = (definition(name).case(20) for name in ("castanon2024", "castanon2024-printed"))
    assert np.argwhere(run.branch != printed.branch).tolist() == [[39, c.BR_R]]
    assert np.argwhere(run.gen != printed.gen).tolist() == [[3, c.QMAX]]
    assert (printed.branch[39, c.BR_R], printed.gen[3, c.QMAX]) == (0.0636, 25)


@pytest.mark.octave
def test_the_case_file_needs_only_matpower():
    script = "r = runpf('castanon2024', mpoption('verbose', 0, 'out.all', 0)); disp(r.success)"
    assert plain_octave(f"addpath('{shipped_folder('cases')}'); {script}").split()[-1] == "1"


@pytest.mark.octave
def test_bbo_searches_through_matpower_as_through_scipy():
    budget = {"population": 100, "generations": 40, "trials": 1}
    through_matpower, through_scipy = (
        run_small(engine, algorithms="bbo", engine=engine, **budget).trials
        for engine in ("matpower", "scipy")
    )
    pd.testing.assert_frame_equal(through_matpower, through_scipy, rtol=1e-7)


@pytest.mark.octave
def test_bbo_reaches_the_published_cost_and_matpower_agrees():
    results = run_small(algorithms="bbo", population=100, generations=500, trials=1, verify=True)
    trial = results.trials.iloc[0]
    assert trial["penalty"] == 0 and results.verification["agrees"].all()
    assert trial["cost"] == pytest.approx(495.5644, abs=0.02)


def test_pso_reaches_the_published_cost():
    row = run_small(population=100, generations=500, trials=4).summary.iloc[0]
    assert row["successes"] == 4
    assert row["mean"] == pytest.approx(row["published_mean"], abs=0.001)


def test_no_search_reads_published_values():
    bare = {"extends": "castanon2024", "best_known": None, "lower_bound": None}
    assert not definition(bare).references
    runs = [
        run_small(out, problem=problem, algorithms=["pso", "memetic"], generations=60).trials
        for out, problem in (("with", "castanon2024"), ("without", bare))
    ]
    assert runs[0].equals(runs[1])


def test_with_unrounded_scenarios_the_optimum_is_table_12s_in_every_digit():
    keys = {"algorithms": "memetic", "population": 100, "generations": 50, "trials": 1}
    summary = run_small(problem="castanon2024-as-run", scenarios=[2, 19], **keys).summary
    published = pd.read_csv(ROOT / "cases/castanon2024-published.csv")
    table_12 = published.query("table == 12 and algorithm == 'pso' and scenario in (2, 19)")
    assert summary["min"].round(4).tolist() == table_12["cost"].tolist()
    assert summary["best_known"].tolist() == table_12["cost"].tolist()
