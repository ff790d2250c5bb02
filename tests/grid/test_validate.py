"""Unusual entries that runpf tolerates give the same result as in runpf."""

import numpy as np
import pytest
from helpers import case, plain_octave
from scipy.io import loadmat, savemat

import matbridge
from matbridge import InputError
from matbridge.grid import columns as c
from matbridge.grid.case import TABLES, Case

NAN = np.nan
INF = np.inf


def network():
    """Return case9 with an isolated bus, an open branch, and generators off and on a PQ bus."""
    mpc = case("case9").as_mpc()
    del mpc["gencost"]
    for table, rows in (("bus", [8]), ("gen", [1, 1]), ("branch", [4])):
        mpc[table] = np.vstack([mpc[table], mpc[table][rows]])
    mpc["bus"][9, :4] = 10, c.ISOLATED, 0, 0
    mpc["gen"][3, c.GEN_STATUS] = 0
    mpc["branch"][9, c.BR_STATUS] = 0
    mpc["gen"][4, [c.GEN_BUS, c.PG]] = 5, 10
    return mpc


def edited(*cells):
    mpc = network()
    for table, row, columns, values in cells:
        mpc[table][row, columns] = values
    return mpc


def narrow():
    mpc = network()
    return mpc | {"bus": mpc["bus"][:, :9], "gen": mpc["gen"][:, :8]}


SPARE = ("bus", 9, c.BUS_TYPE, c.PQ)
ODD = {
    "generator off": [("gen", 3, [c.PG, c.QG, c.VG], [NAN, INF, NAN])],
    "setpoint on a PQ bus": [("gen", 4, c.VG, NAN)],
    "isolated bus": [("bus", 9, [c.PD, c.BS, c.VM, c.VA], NAN)],
    "open branch": [("branch", 9, [c.BR_R, c.BR_X, c.BR_B, c.TAP, c.SHIFT], NAN)],
    "short to an isolated bus": [("branch", 9, [c.T_BUS, c.BR_R, c.BR_X, 10], [10, 0, 0, 1])],
    "limits": [
        ("bus", 4, [c.BASE_KV, c.VMAX, c.VMIN], NAN),
        ("gen", 1, [c.QMAX, c.QMIN, c.PMAX, c.PMIN, c.PMIN + 1], NAN),
        ("branch", 2, [c.RATE_A, c.RATE_B, c.ANGMIN, c.ANGMAX], NAN),
    ],
    "no voltage at regulated buses": [("bus", [0, 1, 2], c.VM, [0, NAN, -1])],
    "generator statuses": [("gen", [1, 2, 3, 4], c.GEN_STATUS, [2, INF, -1, NAN])],
    "branch statuses": [("branch", [2, 4, 9], c.BR_STATUS, [2, 0.5, -1])],
    "infinite impedance": [("branch", 4, c.BR_X, INF)],
    "spare bus": [SPARE],
    "spare generator": [("bus", 9, c.BUS_TYPE, c.PV), ("gen", 3, [0, c.PG, 7], [10, 0, 1])],
}


@pytest.mark.octave
def test_the_answers_are_runpfs():
    cases = [*(edited(*cells) for cells in ODD.values()), narrow()]
    savemat("odd.mat", {"cases": np.array(cases, dtype=object)})
    version = plain_octave(
        "disp(mpver()); load odd.mat; options = mpoption('verbose', 0, 'out.all', 0); answers = [];"
        "for mpc = cases, r = runpf(mpc{1}, options);"
        "answers(end + 1, :) = [r.success; r.gen(1, 2); r.bus(1:9, 8)]; end;"
        "save -v7 answers.mat answers"
    )
    is_before_8 = int(version.split(".")[0]) < 8
    answers = loadmat("answers.mat")["answers"]
    for name, mpc, theirs in zip([*ODD, "narrow"], cases, answers, strict=True):
        if is_before_8 and name in ("no voltage at regulated buses", "branch statuses"):
            continue  # We follow version 8. docs/engines.md says how earlier versions differ.
        flow = matbridge.power_flow(mpc, engine="scipy")
        ours = [flow.converged, flow.gen["pg"].iloc[0], *flow.bus["vm"].iloc[:9]]
        assert ours == pytest.approx(theirs, abs=1e-6), name


@pytest.mark.parametrize("name", ODD)
def test_no_nan_is_left(name):
    read = case(edited(*ODD[name]))
    assert not any(np.isnan(getattr(read, table)).any() for table in TABLES)


def test_nan_is_no_limit_and_a_ratings_sign_does_not_count():
    read = case(edited(*ODD["limits"], ("branch", 3, c.RATE_A, -60)))
    assert read.bus[4, [c.VMIN, c.VMAX]].tolist() == [0, INF]
    assert read.gen[1, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]].tolist() == [-INF, INF, -INF, INF]
    assert read.branch[2, [c.RATE_A, c.ANGMIN, c.ANGMAX]].tolist() == [0, -360, 360]
    assert read.branch[3, c.RATE_A] == 60


def test_the_fingerprint_is_that_of_the_tables_as_given():
    mpc = edited(("branch", 2, [c.RATE_B, c.ANGMIN], NAN))
    given = Case("", mpc["baseMVA"], *(mpc[table] for table in TABLES))
    assert case(mpc).fingerprint() == given.fingerprint() != case(network()).fingerprint()


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ([("gen", 1, c.PG, NAN)], "gen row 2: Pg = nan"),
        ([("gen", 1, c.VG, INF)], "gen row 2: Vg = inf"),
        ([("gen", 4, c.QG, NAN)], "gen row 5: Qg = nan"),
        ([("bus", 4, c.VM, 0)], "bus row 5: Vm = 0"),
        ([("branch", 4, c.BR_X, NAN)], "branch row 5: x = nan"),
        ([("branch", 4, c.BR_STATUS, NAN)], "branch row 5: status = nan"),
        ([("branch", 4, c.BR_B, 1j)], "'branch' is not a matrix of real numbers"),
        ([SPARE, ("bus", 9, c.QD, 1)], "island of bus 10 has no reference"),
    ],
)
def test_what_the_solution_needs_is_never_made_up(cells, message):
    mpc = network()
    mpc["branch"] = mpc["branch"].astype(complex)
    for table, row, column, value in cells:
        mpc[table][row, column] = value
    with pytest.raises(InputError, match=message):
        case(mpc)
