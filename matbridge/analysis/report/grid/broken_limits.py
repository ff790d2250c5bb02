"""Which limits the failed trials break."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from matbridge.analysis.report.grid.examiner import Examiner, unchecked_limits
from matbridge.analysis.report.tables.table import OnPage, Table
from matbridge.analysis.statistics.standings import Standings
from matbridge.errors import listed
from matbridge.powerflow.engine import Engine
from matbridge.problem.base.violations import Violation

_MOST_OPEN_ROWS = 30
_KEYS = ["scenario", "algorithm", "limit"]
_ON_A_LIMIT = Violation("none when solved again, so it lies on a limit")
_UNSEEN = Violation("none of matbridge's own: see the failed-trials table")


def broken_limits(standings: Standings, engine: Engine) -> Table:
    each = pd.DataFrame(_records(standings, engine))
    limits = each.groupby(_KEYS).agg(
        failures=("trial", "nunique"),
        largest=("size", "max"),
        unit=("unit", "first"),
        trials=("trial", lambda numbers: listed(numbers.unique(), 8)),
    )
    if (each["when"] != "").any():
        worst = each.sort_values("size", ascending=False, kind="stable").groupby(_KEYS).first()
        limits.insert(3, "largest when", worst["when"])
    note = "What the failed trials break. The failed-trials table, beside this page, has each one."
    note += unchecked_limits(standings.study.definition.user_functions["limits"])
    urgent = not standings.trials["success"].any() and len(limits) <= _MOST_OPEN_ROWS
    shown: OnPage = "open" if urgent else "folded"
    return Table("violations", "Violated limits", note, limits.reset_index(), ".3g", shown, keys=3)


def _records(standings: Standings, engine: Engine) -> Iterator[dict[str, Any]]:
    study = standings.study
    objective = standings.objective
    failed = standings.trials[~standings.trials["success"]]
    tolerance = study.settings["tolerance"]
    otherwise = _UNSEEN if any(study.definition.user_functions.values()) else _ON_A_LIMIT
    for scenario in failed["scenario"].unique().tolist():
        examiner = Examiner(study, engine, objective, scenario)
        for algorithm, rows in failed[failed["scenario"] == scenario].groupby("algorithm"):
            controls = study.store.controls((str(algorithm), objective, scenario))
            points = np.array([controls[trial] for trial in rows["trial"]])
            for trial, found in zip(rows["trial"], examiner.violations(points), strict=True):
                for broken in [v for v in found if v.per_unit > tolerance] or [otherwise]:
                    limit = str(broken._replace(when="", size=np.inf))
                    size = broken.size if np.isfinite(broken.size) else np.nan
                    keys = {"scenario": scenario, "algorithm": algorithm, "trial": trial}
                    yield keys | broken._asdict() | {"limit": limit, "size": size}
