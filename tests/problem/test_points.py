"""Control vectors that a user supplies."""

import pytest
from helpers import NINE, write

import matbridge


@pytest.mark.parametrize("row", ["#N/A,94,1,1,1,", "134,3,94,1,1,1"])
def test_no_row_of_points_is_dropped_or_shifted(row):
    write("a.csv", f"pg_2,pg_3,vg_1,vg_2,vg_3,\n# a remark, in words\n{row}\n134,94,1,1,1,\n")
    with pytest.raises(matbridge.InputError, match="line 3"):
        matbridge.evaluate(NINE, "a.csv", engine="scipy")


DAY = NINE | {
    "controls": [{"kind": "pg"}, {"kind": "dg", "p": [0, 5]}],
    "profile": {"hours": 2, "load_percent": [80, 100]},
}
HEADER = "hour,pg_2,pg_3,dg1_bus,dg1_p\n"


def test_a_day_is_one_row_or_a_row_for_each_hour_in_any_order():
    write("long.csv", HEADER + "2,130,90,5,1\n1,100,70,5,1\n1,90,70,7,2\n2,130,90,7,2\n")
    write("wide.csv", "pg_2_h1,pg_3_h1,pg_2_h2,pg_3_h2,dg1_bus,dg1_p\n100,70,130,90,5,1\n")
    long, wide = (matbridge.evaluate(DAY, f"{n}.csv", engine="scipy") for n in ("long", "wide"))
    assert long["cost"][0] == wide["cost"].item() != long["cost"][1]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("1,100,70,5,1\n", "line 2, column hour: the profile has 2 hours"),
        ("1,100,70,5,1\n1,100,70,5,1\n", "line 3, column hour"),
        ("1,100,70,5,1\n3,100,70,5,1\n", "line 3, column hour"),
        ("1,100,70,5,1\n2,100,70,6,1\n", "line 3, column dg1_bus: it is the same in every hour"),
    ],
)
def test_a_day_with_other_hours_is_refused(rows, message):
    with pytest.raises(matbridge.InputError, match=message):
        matbridge.evaluate(DAY, write("a.csv", HEADER + rows), engine="scipy")
