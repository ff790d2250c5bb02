"""The optional fields of a case are refused, listed or announced, in every form of case."""

from pathlib import Path

import numpy as np
import pytest
import scipy.io
from helpers import case, plain_octave, write, write_case
from scipy.sparse import csr_array

from matbridge import InputError

DC_LINE = "mpc.dcline = [4 9 1 40 0 0 0 1.03 1.01 0 60 -30 30 -30 30 0.5 0.01];"
ROW = np.eye(1, 24, 19)


def userfcn_reserves_formulation():
    """This callback has the name that it has in PYPOWER."""


def with_text(text, name="net.m"):
    plain = write_case("plain.m", case("case9")).read_text()
    return write(name, plain.removesuffix("end\n") + text + "\n")


def with_fields(**fields):
    return case("case9").as_mpc() | fields


@pytest.mark.parametrize(
    ("fields", "named"),
    [
        ({"A": csr_array(ROW), "l": 0, "u": 0.5}, "mpc.A"),
        ({"N": ROW, "Cw": 1200}, "mpc.N"),
        ({"user_constraints": {"nli": [["mine", 1, "g", "h"]]}}, "mpc.user_constraints"),
        ({"userfcn": {"formulation": {"fcn": "mine"}}}, "callback mine"),
        ({"userfcn": {"ext2int": {"fcn": "userfcn_softlims_ext2int"}}}, "soft limits"),
    ],
)
def test_what_only_runopf_uses_is_named(fields, named, no_octave):
    scipy.io.savemat("net.mat", {"mpc": with_fields(**fields)})
    for source in (with_fields(**fields), "net.mat"):
        (extension,) = case(source).opf_extensions
        assert named in extension


def test_callbacks_of_python_and_matlab_are_named():
    python = {"formulation": [{"fcn": userfcn_reserves_formulation}]}
    assert "reserves" in case(with_fields(userfcn=python)).opf_extensions[0]
    sample = Path(scipy.io.matlab.__file__).parent / "tests/data/testfunc_7.4_GLNX86.mat"
    handle = scipy.io.loadmat(sample, simplify_cells=True)["testfunc"]
    with pytest.raises(InputError, match="runpf would call afunc"):
        case(with_fields(userfcn={"ext2int": {"fcn": handle}}))


@pytest.mark.parametrize(
    ("text", "count"),
    [
        (f"mpc.A = {ROW[0].tolist()}; mpc.l = 0; mpc.u = 0.5;", 1),
        ("mpc.user_constraints.nle = {'mine'};", 1),
        ("mpc.userfcn.formulation.fcn = 'mine';", 1),
        ("mpc.A = []; mpc.N = []; mpc.z0 = 1; mpc.Cw = 2; mpc.user_constraints.nle = {};", 0),
        ("mpc.userfcn.printpf.fcn = 'mine'; mpc.sys_wide_zip_loads.pw = [1 0 0];", 0),
    ],
)
def test_plain_data(text, count, no_octave):
    assert len(case(with_text(text)).opf_extensions) == count


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mpc.sys_wide_zip_loads.pw = [0 0 1];", "sys_wide_zip_loads"),
        ("mpc.userfcn.ext2int.fcn = 'double_loads';", "double_loads.*userfcn.ext2int"),
        ("mpc.userfcn.int2ext.fcn = 'halve_flows';", "halve_flows"),
        ("mpc.order.state = 'i'; mpc.order.bus.i2e = [9 8 7 6 5 4 3 2 1];", "int2ext"),
    ],
)
def test_what_changes_runpf_is_refused(text, message, no_octave):
    with pytest.raises(InputError, match=rf"^net\.m: .*{message}"):
        case(with_text(text))


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (DC_LINE, "dcline table is ignored"),
        ("mpc.reserves.req = 60;", "toggle_reserves"),
        ("mpc.if.map = [1 3];", "toggle_iflims"),
        ("mpc.bus3p = [1 3 12 1 1 1 0 -120 120];", "three-phase"),
    ],
)
def test_what_matpower_ignores_is_announced(text, said, caplog):
    assert not case(with_text(text)).opf_extensions
    assert said in caplog.text


@pytest.mark.octave
def test_a_dc_line_that_is_turned_on_is_refused(cli):
    status, _, err = cli("pf", with_text(f"{DC_LINE} mpc = toggle_dcline(mpc, 'on');"))
    assert status == 2 and "DC line" in err


@pytest.mark.octave
def test_toggles_in_code_and_in_octaves_text_format():
    with_text(
        f"{DC_LINE} mpc = toggle_dcline(toggle_dcline(mpc, 'on'), 'off');"
        "mpc.if.map = [1 3]; mpc.if.lims = [1 -55 55]; mpc = toggle_iflims(mpc, 'on');"
        "mpc.reserves = struct('zones', [0 1 1], 'req', 60, 'cost', [0; 2; 1]);"
        "mpc = toggle_reserves(mpc, 'on'); mpc.N = sparse(1, 20, 1, 1, 24); mpc.Cw = 1;"
        "k = 2; mpc = add_userfcn(mpc, 'printpf', @(results, varargin) k);",
        "network.m",
    )
    plain_octave("mpc = network(); save text.mat mpc")
    for source in ("network.m", "text.mat"):
        names = [extension.partition(" (")[0] for extension in case(source).opf_extensions]
        assert names == ["user costs", "interface flow limits", "reserves"]
