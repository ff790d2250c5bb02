"""The command `matbridge script`."""

import os
import signal
import subprocess
from pathlib import Path

import psutil
import pytest
from helpers import MATBRIDGE, gone, wait_for, write
from scipy.io import loadmat

from matbridge.matlab_random import MatlabRandom

pytestmark = pytest.mark.octave
STUDY = """clear all; close all; clc
drawn = rand(1, 2);
listed = dir('data/*.txt');
load = dlmread(['data/', listed(1).name]);
cost = @(x) loss(x, load);
best = cost(1.02);
fprintf('Loss: %.4f MW\\n', best);
figure; plot(best);
lookup = containers.Map();
dlmwrite('tables/best.csv', best);
exit
disp('too far');

function f = loss(vg, load)
mpc = loadcase('case9');
mpc.gen(:, 6) = vg;
mpc.bus(5, 3) = load;
r = runpf(mpc, mpoption('verbose', 0, 'out.all', 0));
f = sum(r.branch(:, 14) + r.branch(:, 16));
end
"""


def test_a_study_runs_unchanged_and_loses_nothing(cli):
    write("study/main.m", STUDY)
    write("study/data/load.txt", "95")
    Path("study/tables").mkdir()
    real = cli("script", "study/main.m", "--out=out", "--engine=matpower", "--seed=7")
    first = loadmat("out/workspace.mat", simplify_cells=True)
    assert first["drawn"].tolist() == MatlabRandom(7).rand(2).ravel().tolist()
    assert "Every call of runpf went to MATPOWER's own." in real.out

    status, out, err = cli("script", "study/main.m", "--out=out")
    saved = loadmat("out/workspace.mat", simplify_cells=True)
    assert status == 0
    assert saved["drawn"] == pytest.approx([0.8147, 0.9058], abs=1e-4)  # a new MATLAB's rand
    assert saved["best"] == pytest.approx(first["best"], abs=1e-9)
    assert saved["cost"] == "@(x) loss (x, load)"
    assert out.startswith(f"Loss: {saved['best']:.4f} MW\n") and "too far" not in out
    assert "1 answered by the numba engine, 0 passed on to MATPOWER, 1 compared" in out
    assert "which hold objects: lookup" in err
    assert float(Path("out/tables/best.csv").read_text()) == pytest.approx(saved["best"])
    assert loadmat("out/earlier-1/workspace.mat")["drawn"].ravel().tolist() == list(first["drawn"])
    assert not list(Path("study/tables").iterdir()) and not list(Path("out").glob(".*"))


@pytest.mark.parametrize(
    ("code", "line"),
    [
        ("x = 1;\ny = x(2);\n", 2),
        ("x = 1;\ny = second(x);\n\nfunction y = second(x)\ny = x(2);\nend\n", 5),
    ],
)
def test_an_error_gives_its_line_and_the_variables_are_saved(cli, code, line):
    status, _, err = cli("script", write("main.m", code))
    assert status != 0 and f"main.m, line {line}: " in err and "Traceback" not in err
    assert loadmat("results/main/workspace.mat")["x"].item() == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["none.m"], "there is no file 'none.m'"),
        (["a.yaml"], "is no .m file"),
        (["main.m", "--seed=-1"], "seed"),
        (["main.m", "--engine=fast"], "is no engine"),
    ],
)
def test_wrong_arguments_are_explained(cli, arguments, message):
    write("a.yaml", "")
    write("main.m", "x = 1;")
    assert message in cli("script", *arguments).err


@pytest.mark.posix
@pytest.mark.usefixtures("ctrl_c_raises")
def test_output_comes_while_it_runs_and_ctrl_c_leaves_no_octave():
    write("main.m", "dlmwrite('half.csv', 1);\ndisp('running');\nwhile true, end\n")
    command = [*MATBRIDGE, "script", "main.m", "--engine=scipy"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, start_new_session=True) as process:
        try:
            assert process.stdout.readline() == b"running\n"
            children = psutil.Process(process.pid).children(recursive=True)
            assert any("octave" in child.name() for child in children)
        finally:
            os.killpg(process.pid, signal.SIGINT)
        assert process.wait(60) == 130
    wait_for(lambda: all(map(gone, children)), 10)
    assert [path.name for path in Path("results/main").iterdir()] == ["half.csv"]
