"""`matbridge convert` writes a case that MATPOWER itself loads."""

from pathlib import Path

import pytest
from helpers import case, plain_octave, write

import matbridge

FEEDER = "from,to,r_ohm,x_ohm,p_kw,q_kvar\n0,1,0.5,0.25,900,600\n1,7,0.75,0.5,800,400\n"


@pytest.mark.octave
def test_matpower_solves_the_converted_feeder_alike(cli):
    write("lines.csv", FEEDER)
    assert cli("convert", "lines.csv", "--kv", 11, "--out", "case.m").status == 0
    assert "these are assumed" in Path("case.m").read_text("utf-8")
    printed = plain_octave(
        "r = runpf('case.m', mpoption('verbose', 0, 'out.all', 0));"
        "printf('%.12g', sum(r.branch(:, 14) + r.branch(:, 16)))"
    )
    flow = matbridge.power_flow({"feeder": "lines.csv", "kv": 11}, engine="scipy")
    assert float(printed) == pytest.approx(flow.loss_mw, rel=1e-8)


def test_a_file_is_replaced_only_with_force(cli):
    write("mine.m", "precious")
    assert "--force" in cli("convert", "case14", "--out", "mine.m").err
    assert Path("mine.m").read_text() == "precious"
    finished = cli("convert", "case14", "--out", "mine.m", "--force", "--kv", 11)
    assert "--kv is not used" in finished.err
    assert case("mine.m").fingerprint() == case("case14").fingerprint()


@pytest.mark.parametrize("name", ["my-case.m", "my_case.mat"])
def test_a_name_that_matpower_cannot_load_is_refused(name, cli):
    finished = cli("convert", "case9", "--out", name)
    assert finished.status == 2
    assert "Name it like my_case.m" in finished.err


def test_constraints_that_are_not_written_get_a_notice(cli):
    cli("convert", "case9")
    write("9 bus.m", Path("case9.m").read_text().replace("\nend", "\nmpc.A = [1 2];"))
    finished = cli("convert", "9 bus.m")
    assert finished.out.strip() == "case_9_bus.m"
    assert "not written: linear constraints" in finished.err
