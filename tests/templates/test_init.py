"""An experiment from `init` runs and ends feasible. An unsuitable case is refused."""

import json
import re
from dataclasses import replace
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import yaml
from helpers import case, write, write_case

import matbridge
from matbridge.experiment.planning.schema import json_schema
from matbridge.grid import columns as c
from matbridge.grid.validate import build_case


def feeder(ties=True):
    """Return six buses with 22 MW. Like many feeders, they break the slack and voltage limits."""
    loads = [0, 4, 5, 3, 6, 4]
    bus = [[k + 1, 1, p, p / 2, 0, 0, 1, 1, 0, 11, 1, 1.05, 0.95] for k, p in enumerate(loads)]
    bus[0][1] = c.REF
    bus[0][11:] = [1, 1]
    ends = [(1, 2, 1), (2, 3, 1), (3, 4, 1), (2, 5, 1), (5, 6, 1), (4, 6, 0), (1, 6, 0)]
    branch = [[f, t, 0.03, 0.03, 0, 0, 0, 0, 0, 0, on] for f, t, on in ends if on or ties]
    branch[0][c.RATE_A] = 20
    tables = {"bus": bus, "gen": [[1, 0, 0, 10, -10, 1, 10, 1, 10, 0]], "branch": branch}
    return build_case({"baseMVA": 10, "gencost": [[2, 0, 0, 2, 20, 0]], **tables}, "feeder")


def initialised(cli, source, *flags):
    """Run `init`. Return the keys of its problem, and one trial of memetic on that problem."""
    source = source if isinstance(source, str) else write_case("net.m", source)
    status, _, err = cli("init", source, *flags, "--out", "new.yaml")
    assert status == 0, err
    keys = yaml.safe_load(Path("new.yaml").read_text())
    jsonschema.validate(json.loads(json.dumps(keys)), json_schema())
    assert keys["algorithms"][0] == "memetic"
    brief = keys | {"algorithms": "memetic", "trials": 1, "verify": False}
    trials = matbridge.run(brief, "out", workers=1, progress=False).trials
    assert trials["success"].all()
    return keys["problem"], trials.iloc[0]


@pytest.mark.parametrize(
    ("name", "runopf"), [("case5", 17551.8919), ("case30", 576.8923), ("case30pwl", 5835.0694)]
)
def test_it_reaches_runopfs_cost(name, runopf, cli):
    problem, trial = initialised(cli, name)
    assert trial["cost"] == pytest.approx(runopf, rel=1e-5)
    assert set(problem) == {"case", "controls", "objectives"}


@pytest.mark.parametrize("none", [1e9, np.inf, np.nan])
def test_outputs_without_limits(none, cli):
    network = case("case9")
    network.gen[:, [c.PMIN, c.PMAX, c.QMIN, c.QMAX]] = -none, none, -none, none
    # None of case9's own limits binds at runopf's optimum.
    assert initialised(cli, network)[1]["cost"] == pytest.approx(5296.6865, rel=1e-5)


@pytest.mark.parametrize("limits", [(0, 2), (-np.inf, np.inf), (np.nan, np.nan), (0, 1.02)])
def test_voltages_without_limits(limits, cli):
    network = case("case9")
    network.bus[1:3, [c.VMIN, c.VMAX]] = limits
    problem, trial = initialised(cli, network)
    assert problem["controls"][1] == {"kind": "vg", "buses": [1]}
    assert 0.9 <= trial["vg_2"] <= np.fmin(limits[1], 1.1)


def test_a_case_with_unusable_costs_minimises_the_loss(cli):
    network = case("case9")
    network.gencost[1, c.COST] = np.nan
    assert initialised(cli, network)[0]["objectives"] == {"loss": "loss"}


def test_a_case_with_nothing_to_search_gets_compensators(cli):
    loss = matbridge.power_flow(feeder().as_mpc(), engine="scipy").loss_mw
    problem, trial = initialised(cli, feeder())
    assert problem["controls"][-1]["kind"] == "qc"
    assert trial["cost"] < 20 * (22 + loss) - 1


def test_limits_that_the_controls_can_meet_are_kept(cli):
    network = feeder()
    network.bus[:, [c.PD, c.QD]] *= 0.4
    network.bus[0, c.VMAX] = 1.05
    assert matbridge.power_flow(network.as_mpc(), engine="scipy").bus["vm"].min() < 0.95
    assert set(initialised(cli, network)[0]) == {"case", "controls", "objectives"}


@pytest.mark.parametrize(
    ("study", "sign"),
    [
        ("siting", "dg3_bus"),
        ("siting33-pv", "dg2_bus"),
        ("capacitors", "cap3_q"),
        ("Reconfig", "open2"),
        ("FACTS", "svc1_bus"),
        ("multi-period", "storage1_p_h24"),
        ("wind_solar", "pg_5"),
    ],
)
def test_studies_on_a_feeder_that_breaks_its_limits(study, sign, cli):
    problem, trial = initialised(cli, feeder(), "--study", study)
    assert sign in trial
    if study in ("siting", "Reconfig"):
        assert problem["generators"][1]["p"][1] > 22 and problem["load_voltage"][0] < 0.95


@pytest.mark.parametrize(
    ("study", "sign"),
    [
        ("siting", "kind: dg"),
        ("facts", "kind: tcps"),
        ("N-1", "outages:"),
        ("wind-solar", "solar: {"),
        ("multifuel", "fuels:"),
    ],
)
def test_studies_on_a_meshed_network(study, sign, cli):
    initialised(cli, "case6ww" if study == "N-1" else "case9", "--study", study)
    assert sign in Path("new.yaml").read_text()


def test_parallel_branches_stay_closed(cli):
    network = feeder()
    network = replace(network, branch=network.branch[[0, 1, 2, 2, 3, 4, 5, 6]])
    problem, _ = initialised(cli, network, "--study=reconfiguration")
    assert problem["controls"] == [{"kind": "open", "count": 2, "branches": ["1-2", "5-8"]}]


def test_outages_get_the_cases_emergency_ratings(cli):
    network = case("case6ww")
    network.branch[:, c.RATE_B] *= 1.3
    outages = initialised(cli, network, "--study=secure")[0]["outages"]
    assert (outages["rating"], "rating_factor" in outages) == ("rateB", False)


@pytest.mark.parametrize("taps", [(1.1, 0.9), (0.9, 1.1)])
def test_what_matbridge_cannot_honour_is_ignored_by_name(taps, cli):
    network = case("case9")
    network.branch[0, [c.ANGMIN, c.ANGMAX]] = taps
    network.gen[2, [c.PG, c.PMIN, c.PMAX, c.QMIN, c.QMAX]] = -10, -10, 0, -3, 0
    reactive = [[2, 0, 0, 3, 0, np.nan, 0]] * 3
    network = replace(network, gencost=np.vstack([network.gencost, reactive]))
    plain = write_case("extended.m", network).read_text()
    write("extended.m", plain.replace("\nend\n", "\nmpc.N = [0 1]; mpc.Cw = 1;\n"))
    problem, _ = initialised(cli, "extended.m")
    assert problem["ignore"] == ["extensions", "power_factors", "angle_limits", "reactive_costs"]
    assert "fuel" in problem["objectives"]


def test_the_second_fuel_matters(cli):
    assert initialised(cli, "case9", "--study=multi-fuel")[1]["cost"] > 5297


def test_a_day_stays_above_the_generators_least_output(cli):
    network = case("case9")
    network.gen[:, c.PMIN] = 85
    problem, _ = initialised(cli, network, "--study=day")
    assert all("ramp" in problem["generators"][bus] for bus in (1, 2, 3))
    profile = problem["profile"]["load_percent"]
    assert min(profile) / 100 * 315 > 255 and max(profile) == 100


def test_the_plants_of_a_study_can_be_given(cli):
    problem, _ = initialised(cli, "case9", "--study=wind-solar", "--wind=2:30", "--wind=2:10")
    assert problem["objectives"]["cost"] == "fuel + wind"
    assert [keys["p"] for keys in problem["generators"].values()] == [[0, 30], [0, 10]]


@pytest.mark.parametrize(
    ("source", "study", "message"),
    [
        ("case9", "sitting", "Did you mean 'siting'"),
        ("case30", "reconfiguration", "meshed.*status 0"),
        ("tree.m", "reconfiguration", "no loop.*Add its tie lines"),
        ("tree.m", "security", "radial.*Close its tie lines"),
        ("tree.m", "multi-fuel", "two generators"),
        ("case4gs", "wind-solar", "Add a gencost table"),
    ],
)
def test_an_unsuitable_case_is_refused_with_the_remedy(source, study, message, cli):
    write_case("tree.m", feeder(ties=False))
    status, _, err = cli("init", source, "--study", study)
    assert status == 2 and re.search(message, err), err
    assert not list(Path().glob("*.yaml"))
