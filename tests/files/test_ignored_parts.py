"""A table's unused columns and its row of totals get a notice, and a clean table gets none."""

import io
import re

import numpy as np
import pandas as pd
import pytest
from helpers import DATA, NINE, ROOT, definition, on_nine, write

import matbridge
from matbridge.files.totals import computed_total
from matbridge.problem.expansions.profile import read_profile
from matbridge.problem.points import read_points
from matbridge.problem.references import read_known_costs, read_published
from matbridge.scenarios.scenario_file import read_samples, read_scenarios

DISPATCH = NINE | {"controls": [{"kind": "pg"}]}
TABLES = {
    "points": "pg_2,pg_3\n134.2,94.3\n120.7,80.1\n101.5,71.9\n",
    "frame": "pg_2,pg_3\n134.2,94.3\n120.7,80.1\n101.5,71.9\n",
    "profile": "load_percent\n61.3\n100\n75.2\n",
    "scenarios": "load_percent,probability\n61.3,0.5\n100,0.3\n75.2,0.2\n",
    "known": "scenario,fuel\n1,5000\n2,5100\n3,5300\n",
    "published": "objective,scenario,algorithm,cost,statistic\nf,1,a,1,min\nf,1,a,3,max\n"
    "f,1,a,2,mean\n",
    "samples": "a,b\n134.2,94.3\n120.7,80.1\n101.5,71.9\n",
}
READERS = {
    "points": lambda path: read_points(path, definition(DISPATCH)),
    "frame": lambda path: read_points(pd.read_csv(path), definition(DISPATCH)),
    "profile": read_profile,
    "scenarios": lambda path: read_scenarios(path, []),
    "known": lambda path: read_known_costs(path, "best_known", ["fuel"]),
    "published": lambda path: read_published(path, str, [1, 2]),
    "samples": read_samples,
}


def frame_of(kind):
    return pd.read_csv(io.StringIO(TABLES[kind]))


def read(kind, frame, index=False):
    return READERS[kind](write("t.csv", frame.to_csv(index=index)))


def unused(caplog):
    return re.findall(r"their numbers are ignored: (.*)\. If", caplog.text)


@pytest.mark.parametrize("kind", TABLES)
def test_a_clean_table_gets_no_notice(kind, caplog):
    read(kind, frame_of(kind).assign(ID=[3, 1, 2]), index=True)
    assert not caplog.text


@pytest.mark.parametrize("kind", [kind for kind in TABLES if kind != "samples"])
def test_each_unused_numeric_column_is_named(kind, caplog):
    extra = {"PV": [0, 0.8, 0.1], "share": ["", "5%", ""], "note": "text", "day": "2024-03-01"}
    many = {f"x{k}": "3 MW" for k in range(15)}
    read(kind, frame_of(kind).assign(**extra, **many))
    assert unused(caplog) == [", ".join(["PV", "share", *many])]


@pytest.mark.parametrize(
    ("kind", "name"),
    [
        ("profile", "probability"),
        ("points", "scenario"),
        ("points", "hour"),
        ("points", "cost"),
        ("points", "vg_1"),
        ("scenarios", "wind_speed"),
        ("scenarios", "wind_mw"),
        ("known", "loss"),
        ("samples", "no"),
        ("samples", "scenario"),
    ],
)
def test_a_name_that_counts_elsewhere_is_named_too(kind, name, caplog):
    read(kind, frame_of(kind).assign(**{name: [0.5, 2, 2]}))
    assert unused(caplog) == [name]


def test_the_notice_reaches_the_command_line_once(cli):
    write("load.csv", "hour,load_percent,probability,pv\n1,50,0.99,0\n2,100,0.01,0.8\n")
    write("p.yaml", DISPATCH | {"profile": {"hours": 2, "load_percent": "load.csv"}})
    write("x.csv", "hour,pg_2,,pg_3\n1,60,7,40\n2,134,7,94\n")
    status, _, err = cli("evaluate", "p.yaml", "x.csv", "--engine=scipy")
    assert status == 0
    assert re.findall(r"Notice: (\S+), line 1: .*ignored: (.*)\. If", err) == [
        ("load.csv", "probability, pv"),
        ("x.csv", "column 3 (no name)"),
    ]


def test_shipped_tables_get_no_notice(caplog):
    for path in (ROOT / "cases").glob("*.yaml"):
        if ".csv" in path.read_text():
            definition(path.stem)
    read_scenarios(ROOT / "cases" / "castanon2024-scenarios.csv", ["wind_mw"])
    assert not re.search("nothing uses|totals", caplog.text)


def test_our_own_outputs_get_no_notice(cli, caplog):
    objectives = {"fuel": "fuel", "trial": "loss"}
    problem = DISPATCH | {"objectives": objectives}
    algorithms = [{"name": "nsga2", "pareto": True}]
    front = on_nine(problem=problem, algorithms=algorithms, objectives=[*objectives, "fuel+2*loss"])
    audit = matbridge.evaluate(problem, frame_of("points"), engine="scipy")
    cli("scenarios", "--keep=3", "--out=three.csv")
    caplog.clear()
    for points in ("out/trials.csv", "out/front.csv", front.front, frame_of("points").join(audit)):
        read_points(points, definition(problem))
    definition(NINE | {"scenarios": "three.csv"})
    assert not caplog.text
    read_points(DATA / "version1" / "stored" / "trials.csv", definition(problem))
    assert unused(caplog) == ["vg_1, vg_2, vg_3, qc_5"]


@pytest.mark.parametrize("kind", ["points", "frame", "profile", "samples"])
@pytest.mark.parametrize("rows", [["sum"], ["mean"], ["mean", "std", "max"]], ids="-".join)
def test_an_unlabelled_row_of_totals_or_means(kind, rows, caplog):
    frame = frame_of(kind)
    read(kind, pd.concat([frame, frame.agg(rows).round(3)]))
    assert re.search(r"(t.csv, line 5|points, row 4): this looks like a row of totals", caplog.text)


@pytest.mark.parametrize("label", ["Total", "TOTAL:", "Grand total", "Average", "Suma", "合计"])
@pytest.mark.parametrize("kind", ["points", "frame"])
def test_a_labelled_row_whatever_its_numbers(kind, label, caplog):
    read(kind, frame_of(kind).assign(name=["a", "b", label]))
    assert re.search("(line 4|row 3): this looks like a row of totals", caplog.text)


@pytest.mark.parametrize(
    ("kind", "text"),
    [
        ("known", TABLES["known"] + "6,15400\n"),
        ("profile", "hour,load_percent\n1,60%\n2,75%\n3,80%\n4,215%\n"),
        ("points", "pg_2;pg_3\n130,5;90\n120;80\n250,5;85\n"),
    ],
)
def test_totals_beside_row_numbers_and_means(kind, text, caplog):
    READERS[kind](write("t.csv", text))
    assert "row of totals" in caplog.text


def test_random_tables_with_and_without_totals():
    rng = np.random.default_rng(1)
    false_alarms = 0
    for _ in range(300):
        shape = (rng.integers(3, 30), rng.integers(1, 6))
        table = rng.uniform(40, 110, shape).round(rng.integers(4))
        for last in (table.sum(axis=0), table.mean(axis=0).round(4)):
            columns = [("x", column) for column in np.vstack([table, last]).T]
            assert computed_total(columns) is not None
        false_alarms += computed_total(("x", column) for column in table.T) is not None
    assert false_alarms <= 3


@pytest.mark.parametrize("rows", [[[100]] * 24, [[0, 0]] * 5, [[0, 0], [5, 1], [5, 1]]])
def test_equal_rows_are_no_totals(rows):
    assert computed_total(("x", column) for column in np.array(rows, float).T) is None
