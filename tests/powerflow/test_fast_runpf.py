"""The runpf that a user's .m code calls, against MATPOWER's own."""

import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from helpers import SETTINGS, case, write, write_case

from matbridge.bridge.settings import find_matpower, function_folders
from matbridge.grid import columns as c
from matbridge.powerflow import fast_runpf
from matbridge.powerflow.fast_runpf import CaseFormat, FastRunpf, RunpfOptions

QUIET = "quiet = mpoption('verbose', 0, 'out.all', 0);\n"
EDITS = """warning('off', 'all');
names = {'case9', 'case14', 'case24_ieee_rts', 'case30', 'case39', 'case57', 'case5', 'case4gs'};
for k = 1:%d
    mpc = loadcase(names{randi(numel(names))});
    mpopt = mpoption(quiet, 'pf.enforce_q_lims', max(0, randi(5) - 3));
    mpopt.pf.tol = 100^-randi([2, 5]);
    for j = 1:3
        mpc = random_edit(mpc);
        compare_runpf(mpc, mpopt, sprintf('%%d/%%d', k, j));
    end
end
"""


@pytest.fixture
def script(cli):
    """Run code as a script. Return the command's result, and its counts of the calls of runpf."""
    for name in ("compare_runpf.m", "random_edit.m"):
        shutil.copy(Path(__file__).with_name(name), ".")

    def run(code, *flags):
        done = cli("script", write("main.m", QUIET + code), *flags)
        counts = re.search(r"(\d+) answered .* (\d+) passed on .* (\d+) compared", done.out)
        assert counts and "DIFFERENT" not in done.out, done.out + done.err
        return done, tuple(map(int, counts.groups()))

    return run


@pytest.mark.octave
@pytest.mark.parametrize(("engine", "cases"), [("numba", 70), ("scipy", 15)])
def test_randomly_edited_cases_give_runpfs_results_field_by_field(script, engine, cases):
    done, (answered, passed_on, _) = script(EDITS % cases, "--engine", engine, "--seed", cases)
    assert done.status == 0
    assert answered + passed_on == 3 * cases
    assert answered > passed_on > 0
    assert done.err.count("diverges or nearly so") == 1


@pytest.mark.octave
def test_a_call_that_differs_from_the_last_in_one_thing_is_never_taken_for_it(script):
    # Each change follows an ordinary call, so its case is sent before the change is noticed.
    passed_on = {
        "o.pf.alg = 'FDXB'": "another model or algorithm",
        "o.model = 'DC'": "another model or algorithm",
        "o.verbose = 1": "it prints",
        "o.out.all = 1": "it prints",
        "o.exp.sys_wide_zip_loads.pw = [0, 0, 1]": "ZIP loads",
        "o.pf.nr.max_it = 1": "diverges",
        "o.pf.enforce_q_lims = 1; o.opf.violation = 5": "opf.violation",
        "m.userfcn = struct()": "extensions",
        "m = ext2int(m)": "internal numbering",
        "m.gencost(1, :) = []": "lacks rows",
        "m.gen(2, 3) = Inf": "an infinite number",
        "m.gen(2, 5) = -1e20": "a huge number",
        "m.gen = single(m.gen)": "not real, full and double",
    }
    answered = [
        "o.pf.tol = 1e-2",
        "o.pf.enforce_q_lims = 2",
        "m.areas = []",
        "m = rmfield(m, 'version'); m.gen(:, 11:end) = []; m.branch(:, 12:end) = []",
        "m = 'case9'",
        "m.branch(3, 11) = 0",
        "m.gen(2, 8) = 0",
    ]
    code = "".join(
        f"m = loadcase('case14'); o = quiet; runpf(m, o); {change}; compare_runpf(m, o, '{k}');\n"
        for k, change in enumerate([*passed_on, *answered])
    )
    done, counts = script(code)
    assert counts[:2] == (len(passed_on) + 2 * len(answered), len(passed_on))
    assert [done.err.count(reason) for reason in passed_on.values()] == [1] * len(passed_on)
    assert "Bus Data" in done.out


@pytest.mark.octave
@pytest.mark.parametrize("has_pipes", [True, False])
def test_all_forms_of_outputs_and_what_is_remembered(script, has_pipes, monkeypatch):
    if not has_pipes:
        monkeypatch.delattr("os.mkfifo", raising=False)
    write_case("mine.m", case("case9"))
    write("varying.m", "function mpc = varying\nglobal load\nmpc = case9; mpc.bus(5, 3) = load;")
    write("drawn.m", "function mpc = drawn\nmpc = case9; mpc.bus(5, 3) = rand;")
    code = """r = runpf('case9', quiet); runpf('case9', quiet)
[~, success] = runpf('case9', quiet); [base, bus, gen, branch, ok, et] = runpf('case9', quiet);
assert(success == 1 && ok == 1 && base == 100 && et > 0 && isequal(gen, r.gen));
global load
for load = 1:3, m = loadcase('varying'); assert(m.bus(5, 3) == load); end
assert(~isequal(loadcase('drawn'), loadcase('drawn')));
m = loadcase('mine'); m = loadcase('mine');
for k = 1:3
    m.bus(5, 3) = k; savecase('mine', m); again = loadcase('mine'); assert(again.bus(5, 3) == k);
    mpc = m; save('-v7', 'kept.mat', 'mpc'); again = loadcase('kept'); assert(again.bus(5, 3) == k);
    o = mpoption(quiet, 'pf.tol', k * eps); assert(o.pf.tol == k * eps);
end
mkdir('other'); savecase('other/case9.m', m);
for k = 1:2, again = loadcase('other/case9.m'); assert(again.bus(5, 3) == 3); end
m = loadcase('case9'); assert(m.bus(5, 3) == 90); cd('other');
again = loadcase('case9'); assert(again.bus(5, 3) == 3);
fclose('all'); clear all
r = runpf('case14', mpoption('verbose', 0, 'out.all', 0));
"""
    done, counts = script(code)
    assert (done.status, counts[:2]) == (0, (5, 0))
    assert "ans" not in done.out.split()


@pytest.mark.octave
def test_the_users_own_version_of_a_matpower_function_is_used(script):
    lib = function_folders(find_matpower(SETTINGS))[0]
    write("lib/makeSbus.m", (lib / "makeSbus.m").read_text().replace("Sbusg - Sbusd", "Sbusg"))
    code = f"""addpath('{lib}'); before = runpf('case9', quiet);
addpath('lib'); after = runpf('case9', quiet);
assert(abs(after.gen(1, 2) - before.gen(1, 2)) > 100);
"""
    done, counts = script(code)
    assert counts == (1, 1, 1)
    assert "your own makeSbus.m" in done.err


@pytest.mark.octave
def test_a_disagreement_is_reported_and_ends_the_engines_answers(script, monkeypatch):
    # The engine is given half of each load.
    solve = fast_runpf._Network.solve

    def wrong(network, numbers):
        numbers = numbers.copy()
        network._form.as_case(numbers).bus[:, c.PD] /= 2
        return solve(network, numbers)

    monkeypatch.setattr(fast_runpf._Network, "solve", wrong)
    code = "for k = 1:3, compare_runpf('case9', quiet, 'case9'); end"
    done, counts = script(code, "--engine=scipy")
    assert (done.status, counts) == (1, (1, 2, 1))
    assert "DISAGREE on Vm of bus" in done.out


def test_only_the_recent_networks_are_kept():
    network = case("case300")
    tables = (network.bus, network.gen, network.branch)
    form = CaseFormat(network.base_mva, *zip(*(table.shape for table in tables), strict=True))
    numbers = np.concatenate([table.T for table in tables], axis=None)
    solve = FastRunpf("scipy")
    for status in range(1, 40):
        form.as_case(numbers).gen[0, c.GEN_STATUS] = status
        solve(form, numbers, RunpfOptions(1, 10, 0, 0, 8)._replace(tolerance=0.9))
    assert len(solve._kept) == 10_000 // 300
