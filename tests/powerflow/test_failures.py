"""The command `pf` names the reason why a power flow has failed."""

import pytest
from helpers import case, write_case

from matbridge.grid import columns as c

LIMITED = ("--mpoption", "pf.enforce_q_lims=1")


@pytest.mark.parametrize("engine", [pytest.param("matpower", marks=pytest.mark.octave), "numba"])
def test_q_limits_that_cannot_be_met_are_blamed(cli, engine):
    network = case("case9")
    network.gen[:, [c.QMIN, c.QMAX]] = -60, -59
    done = cli("pf", write_case("short.m", network), *LIMITED, "--engine", engine)
    assert done.status == 1
    assert "converges without Q limits" in done.err
    assert "max_it" not in done.err


def test_a_collapse_that_the_q_limits_cause_is_blamed_on_them(cli):
    network = case("case9")
    network.bus[:, [c.PD, c.QD]] *= 2.2
    network.gen[:, c.QMAX] = 9999, 0, 0
    done = cli("pf", write_case("weak.m", network), *LIMITED, "--engine", "scipy")
    assert "converges without Q limits" in done.err


def test_q_limits_are_not_blamed_for_a_load_or_for_too_few_iterations(cli):
    heavy = case("case9")
    heavy.bus[:, c.PD] *= 10
    for arguments in ([write_case("heavy.m", heavy)], ["case118", "--mpoption", "pf.nr.max_it=1"]):
        assert "pf.nr.max_it=30" in cli("pf", *arguments, *LIMITED, "--engine", "scipy").err
