"""What a case holds for runopf is honoured or refused, never dropped."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import case, loaded, middle, plain_octave, run_small, write_case

import matbridge
from matbridge.grid import columns as c


def nine(*edits):
    network = case("case9")
    for table, row, columns, values in edits:
        getattr(network, table)[row, columns] = values
    return network


def fixed_beside_the_slack():
    network = nine(("gen", 0, [c.PMIN, c.PMAX], 25))
    more = {name: np.vstack([t := getattr(network, name), t[0]]) for name in ("gen", "gencost")}
    more["gen"][3, [c.PMIN, c.PMAX]] = 10, 250
    return replace(network, **more)


def priced_reactive_power():
    network = nine()
    return replace(network, gencost=np.vstack([network.gencost, [[2, 0, 0, 3, 0.5, 1, 0]] * 3]))


HONOURED = {
    "angles": lambda: nine(("branch", 6, [c.ANGMIN, c.ANGMAX], [-3, 0])),
    "capability": lambda: nine(("gen", 1, slice(10, 16), [100, 130, -300, 300, -5, -4])),
    "reactive": priced_reactive_power,
    "fixed_slack": lambda: nine(("gen", 0, [c.PMIN, c.PMAX], 50)),
    "fixed_first": fixed_beside_the_slack,
    "unity_pv": lambda: nine(("gen", 1, [c.QMIN, c.QMAX], 40)),
    "unity_slack": lambda: nine(("gen", 0, [c.QMIN, c.QMAX], 5)),
}


@pytest.mark.octave
def test_the_optimum_is_runopfs_and_matpower_judges_alike():
    files = [write_case(f"{name}.m", make()) for name, make in HONOURED.items()]
    solve = (
        "r = runopf('{}', mpoption('verbose', 0, 'out.all', 0)); printf('%.6f ', r.f / r.success);"
    )
    optima = plain_octave("".join(solve.format(file.stem) for file in files)).split()[-len(files) :]
    for file, optimum in zip(files, map(float, optima), strict=True):
        assert abs(optimum - 5296.6865) > 0.2, f"{file} does not bind"
        keys = {"problem": {"case": str(file)}, "scenarios": None, "trials": 1, "generations": 300}
        trial = run_small(file.stem, algorithms="memetic", **keys).trials.iloc[0]
        assert (trial["success"], trial["cost"]) == (True, pytest.approx(optimum, rel=2e-5)), file


@pytest.mark.octave
def test_matpower_has_its_own_version_of_each():
    network = priced_reactive_power()
    network.branch[6, [c.ANGMIN, c.ANGMAX]] = -3, 0
    network.gen[1, 10:16] = 100, 130, -300, 300, -5, -4
    network.gen[0, [c.PMIN, c.PMAX]] = 50
    network.gen[2, c.VG] = 1.2
    controls = [{"kind": "pg"}, {"kind": "vg", "buses": [1, 2]}]
    problem = {"case": str(write_case("all.m", network)), "controls": controls}
    assert matbridge.crosscheck(problem, samples=12, engine="scipy")["agrees"].all()


@pytest.mark.parametrize(
    ("name", "feature"),
    [
        ("angles", "angle_limits"),
        ("capability", "capability_curves"),
        ("reactive", "reactive_costs"),
        ("unity_pv", "fixed_units"),
    ],
)
def test_ignore_gives_the_problem_without_it(name, feature):
    problem = {"case": str(write_case("a.m", HONOURED[name]()))}
    point = [134, 94, 1.05, 1.05, 1.05]
    plain = loaded({"case": "case9"}).evaluate(point).iloc[0]
    ignoring = loaded(problem | {"ignore": feature}).evaluate(point).iloc[0]
    assert ignoring["cost"] == plain["cost"]
    assert ignoring["success"] == (name != "unity_pv")


def test_a_load_with_a_constant_power_factor_is_refused_by_name():
    network = nine(("gen", 2, [c.PG, c.PMIN, c.PMAX, c.QMIN, c.QMAX], [-10, -10, 0, -3, 0]))
    problem = {"case": str(write_case("a.m", network))}
    with pytest.raises(
        matbridge.InputError, match=r"dispatchable load.*generator 3.*power_factors"
    ):
        loaded(problem)
    assert loaded(problem | {"ignore": "power_factors"}).lower[1] == -10


def test_a_constraint_of_the_users_is_refused_by_name():
    path = write_case("a.m", nine())
    extension = "mpc.A = [0 1];\nmpc.l = 0;\nmpc.u = 0.5;\nend\n"
    path.write_text(path.read_text().removesuffix("end\n") + extension)
    with pytest.raises(matbridge.InputError, match=r"mpc\.A.*ignore: \[extensions\]"):
        loaded({"case": "a.m"})


def unusable_reactive_cost():
    network = priced_reactive_power()
    network.gencost[4, c.NCOST] = 9
    return network


@pytest.mark.parametrize(
    ("make", "controls", "feature"),
    [
        (lambda: nine(("branch", 0, [c.ANGMIN, c.ANGMAX], [1.1, 0.9])), "vg", "angle_limits"),
        (lambda: nine(("branch", 0, [c.ANGMIN, c.ANGMAX], [30, -30])), "vg", "angle_limits"),
        (unusable_reactive_cost, "vg", "reactive_costs"),
        (lambda: nine(("bus", 1, [c.VMIN, c.VMAX], [1.1, 0.9])), "pg", "held_voltages"),
        (lambda: nine(("gen", 0, [c.PMAX, c.QMIN, c.QMAX], [np.inf, 5, 5])), "pg", "fixed_units"),
    ],
)
def test_a_refusal_that_ignore_can_lift_says_what_to_write(make, controls, feature):
    problem = {"case": str(write_case("a.m", make())), "controls": {"kind": controls}}
    with pytest.raises(matbridge.InputError, match=rf"'ignore: \[extensions, {feature}\]'"):
        loaded(problem | {"ignore": "extensions"})
    assert loaded(problem | {"ignore": feature}).names


def test_angle_limits_that_look_like_tap_limits_get_a_notice(caplog):
    network = nine(("branch", 0, [c.ANGMIN, c.ANGMAX], [0.9, 1.1]))
    loaded({"case": str(write_case("a.m", network))})
    assert "limits on a tap, on branch 1" in caplog.text and "[angle_limits]" in caplog.text


def test_a_held_voltage_outside_its_limits_fails(caplog):
    problem = {
        "case": "case14",
        "controls": [{"kind": "pg"}, {"kind": "vg", "buses": [1, 2, 3, 6]}],
    }
    function = loaded(problem)
    row = function.evaluate(middle(function)).iloc[0]
    assert "Vm at bus 8 above 1.06 by 0.03 p.u." in row["violations"]
    assert "No point is feasible: the voltage at bus 8 " in caplog.text
    free = loaded(problem | {"ignore": "held_voltages"})
    assert function(middle(function)) - free(middle(function)) == pytest.approx(1e5 * 0.03**2)


def test_a_control_of_a_bus_that_changed_its_role_is_dropped_with_a_notice(caplog):
    controls = [{"kind": "pg", "buses": [2, 3]}, {"kind": "vg"}]
    problem = {"case": str(write_case("a.m", HONOURED["fixed_slack"]())), "controls": controls}
    assert loaded(problem).names == ["pg_3", "vg_1", "vg_2", "vg_3"]
    assert "generator 1 has no P range, so 2 is the slack" in caplog.text
