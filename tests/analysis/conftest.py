import json
import shutil
import sqlite3
import zlib
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from helpers import run_small, write

from matbridge.analysis.results_folder import ResultsFolder


@pytest.fixture(scope="session")
def _nine_buses(tmp_path_factory):
    folder = tmp_path_factory.mktemp("nine")
    write(folder / "s.csv", "scenario,probability,load_percent\n1,.2,100\n2,.7,90\n3,.1,80\n")
    problem = {"case": "case9", "scenarios": str(folder / "s.csv")}
    changes = {"scenarios": None, "objectives": ["fuel", "loss"], "generations": 0, "trials": 1}
    return run_small(folder / "out", problem=problem, engine="scipy", **changes).folder


def _packed(rows):
    return zlib.compress(np.array(rows, dtype="<f8").T.tobytes())


@pytest.fixture
def invented(_nine_buses):
    """Return a function that makes a results folder `out` with chosen costs.

    The folder's statistics can then be worked by hand.
    `costs` gives each algorithm a list, or lists by scenario. A negative cost is that of a failed
    trial. A list of (fuel, loss) pairs in place of a cost is a front. The scenarios'
    probabilities are 0.2, 0.7 and 0.1. `sql` runs last.
    """

    def invent(costs, sql="", kinds=None, references=(), published=None, **settings):
        shutil.rmtree("out", ignore_errors=True)
        shutil.copytree(_nine_buses, "out")
        rng = np.random.default_rng(1)
        with closing(sqlite3.connect("out/results.sqlite")) as database, database:
            description = json.loads(database.execute("SELECT * FROM experiment").fetchone()[1])
            description["settings"] |= settings
            description["problem"]["references"] = references
            description["problem"]["spec"]["published"] = published
            description["algorithms"] = {k: (kinds or {}).get(k, {"name": "pso"}) for k in costs}
            for table in ("trials", "histories", "planned"):
                database.execute(f"DELETE FROM {table}")
            for label, by_scenario in costs.items():
                for scenario, values in (
                    by_scenario if isinstance(by_scenario, dict) else {1: by_scenario}
                ).items():
                    key = (label, "fuel", scenario)
                    database.execute("INSERT INTO planned VALUES (?,?,?,?)", (*key, len(values)))
                    for trial, value in enumerate(values, 1):
                        point = rng.uniform([80, 80, 1, 1, 1], [120, 120, 1.05, 1.05, 1.05])
                        _insert(database, (*key, trial), value, point)
                        if isinstance(value, list):
                            description["algorithms"][label]["objectives"] = ["fuel", "loss"]
            database.execute("UPDATE experiment SET description = ?", [json.dumps(description)])
            database.executescript(sql)
        return ResultsFolder(Path("out"))

    return invent


def _insert(database, key, value, point):
    if isinstance(value, list):
        rows = [[*costs, *(point + k * np.eye(5)[0])] for k, costs in enumerate(value)]
        database.execute("INSERT INTO fronts VALUES (?,?,?,?,?)", (*key, _packed(rows)))
        value = min(value)[0] if value else -1
    columns = "cost, penalty, success, evaluations, violations, worst_violation_pu, controls"
    failed = value < 0
    row = (abs(value), 0.5 * failed, not failed, 100, "", 0.1 * failed, point.tobytes())
    database.execute(
        f"INSERT INTO trials (algorithm, objective, scenario, trial, {columns}) "
        "VALUES (?,?,?,?,?,?,?,?,?,?,?)",
        (*key, *row),
    )
    history = _packed([[50, abs(value) + 1, 0], [100, *row[:2]]])
    database.execute("INSERT INTO histories VALUES (?,?,?,?,?)", (*key, history))
