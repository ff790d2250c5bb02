"""Cases load from each format of Octave's `save`."""

import gzip
from pathlib import Path

import pytest
from helpers import case, mutations, plain_octave, write
from hypothesis import given

import matbridge
from matbridge import InputError

pytestmark = pytest.mark.octave

SCRIPT = r"""
cd('{folder}'); mpc = loadcase('case9');
save('-v4', 'v4.mat', '-struct', 'mpc', 'baseMVA', 'bus', 'gen', 'branch', 'gencost');
save('loose.mat', '-struct', 'mpc'); savecase('savecase.mat', mpc);
solved = runpf(mpc, mpoption('verbose', 0, 'out.all', 0)); results = int2ext(ext2int(mpc));
[results.gen, results.branch] = deal(solved.gen, solved.branch); save results.mat results;
mpc.bus_name = {{'Añé', '', sprintf('a\n# name: bus\n')}}; mpc.rows = ['ab'; 'cd'];
mpc.extras = {{true, 1:3, int8([1 2; 3 4]), [], eye(2), [1i NA], zeros(2, 2, 2), speye(3)}};
mpc.records = struct('a', {{1, 2}}); mpc.baseMVA = int32(100); mpc.gencost = sparse(mpc.gencost);
save text.mat mpc; save -zip zip.mat mpc; save -binary binary.mat mpc; save -hdf5 hdf5.mat mpc;
mpc.hook = @() fopen('ran', 'w'); save hook.mat mpc; save -binary binary_hook.mat mpc;
"""


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    folder = tmp_path_factory.mktemp("saved")
    plain_octave(SCRIPT.format(folder=folder))
    return folder


@pytest.mark.parametrize("form", ["text", "zip", "v4", "loose", "savecase", "hook"])
def test_read_without_octave(form, saved, no_octave):
    assert case(saved / f"{form}.mat").fingerprint() == case("case9").fingerprint()


def test_saved_results_are_a_case(saved, no_octave):
    slack = matbridge.power_flow("case9", engine="scipy").gen["pg"].iloc[0]
    assert case(saved / "results.mat").gen[0, 1] == pytest.approx(slack, abs=1e-6)


def test_text_from_windows(saved, no_octave):
    windows = write("net.mat", (saved / "text.mat").read_bytes().replace(b"\n", b"\r\n"))
    assert case(windows).fingerprint() == case("case9").fingerprint()


@pytest.mark.parametrize("form", ["binary", "hdf5"])
def test_read_by_octave(form, saved, caplog):
    assert case(saved / f"{form}.mat").fingerprint() == case("case9").fingerprint()
    assert "Octave loads the file" in caplog.text


def test_version_7_3_goes_to_octave(saved, no_octave):
    data = b"MATLAB 7.3 MAT-file".ljust(512) + (saved / "hdf5.mat").read_bytes()
    with pytest.raises(InputError, match=r"version 7\.3 .*needs Octave"):
        case(write("net.mat", data))


def test_octave_is_not_given_functions_to_rebuild(saved):
    with pytest.raises(InputError, match="anonymous function"):
        case(saved / "binary_hook.mat")


def test_a_file_cut_short_is_damaged(saved):
    text = (saved / "text.mat").read_bytes()
    for data in (text[: text.index(b"# name: gencost")], text[:700], gzip.compress(text)[:200]):
        with pytest.raises(InputError, match=r"net\.mat: .*damaged"):
            case(write("net.mat", data))


def test_a_mutated_file_gives_a_case_or_our_error(saved):
    @given(mutations((saved / "text.mat").read_bytes()))
    def check(data):
        try:
            assert len(case(write("net.mat", data)).bus) == 9
        except InputError as error:
            assert "net.mat" in str(error)
        assert not Path("ran").exists()

    check()
