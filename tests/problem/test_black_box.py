"""A problem that is the user's own function."""

from pathlib import Path

import pytest
from helpers import SEVEN, case, run_small, small, write

import matbridge
from matbridge.grid import columns as c

DISPATCH = """function f = dispatch(x)
mpc = loadcase('case9');
mpc.gen(2:3, 2) = x;
r = runpf(mpc, mpoption('verbose', 0, 'out.all', 0));
f = sum(totcost(r.gencost, r.gen(:, 2)));
"""
BOUNDS = [[10, 300], [10, 270]]
BOWL = (
    "def bowl(x):\n    return float('nan') if x[0] > 2 else (x[0] - 1) ** 2 + (x[1] - 2) ** 2 + 5\n"
)


@pytest.mark.octave
def test_a_function_with_its_own_runpf_is_run_and_reported(cli):
    write("dispatch.m", DISPATCH)
    problem = {"function": "dispatch.m", "bounds": BOUNDS}
    keys = small(problem=problem, scenarios=None, population=4, generations=2, verify=None)
    status, out, _ = cli("run", write("a.yaml", keys), "--out=out", "--workers=1")
    assert status == 0
    assert "not ours to verify" in out
    trial = matbridge.load_results("out").trials.iloc[0]
    point = [trial["x1"], trial["x2"], *case("case9").gen[:, c.VG]]
    ours = matbridge.evaluate({"case": "case9"}, point, engine="scipy")["cost"].item()
    assert (trial["objective"], trial["cost"]) == ("dispatch", pytest.approx(ours))
    assert cli("report", "out").status == 0
    assert "not ours to verify" in Path("out/report.html").read_text()
    assert "is a function of yours" in cli("crosscheck", "out").err


@pytest.mark.octave
def test_a_file_that_only_the_legacy_core_takes_runs_unchanged():
    write("dispatch.m", DISPATCH.replace("r = runpf", "mpc.version = '5';\nr = runpf"))
    cost = matbridge.evaluate({"function": "dispatch.m", "bounds": BOUNDS}, [163, 85])["cost"]
    point = [163, 85, *case("case9").gen[:, c.VG]]
    ours = matbridge.evaluate({"case": "case9"}, point, engine="scipy")["cost"]
    assert cost.item() == pytest.approx(ours.item())


def test_every_algorithm_minimises_it_and_nan_is_no_success():
    write("bowl.py", BOWL)
    problem = {
        "function": "bowl.py",
        "bounds": [[-3, 3], [-3, 3]],
        "names": "a, b",
        "best_known": 5,
    }
    keys = {"problem": problem, "scenarios": None, "generations": 60, "trials": 1}
    results = run_small(algorithms=[*SEVEN, "memetic"], **keys)
    assert results.summary["min"].tolist() == pytest.approx([5] * 8, abs=0.05)
    assert results.summary["min"].iloc[-1] == pytest.approx(results.summary["best_known"].iloc[-1])
    table = matbridge.evaluate(problem, [[1, 2], [2.5, 0], [0, 4]])
    assert table["success"].tolist() == [True, False, False]
    with pytest.raises(matbridge.InputError, match=r"bounds\.b\.2 was 3"):
        run_small(**keys | {"problem": problem | {"bounds": [[-3, 3], [-3, 4]]}})
