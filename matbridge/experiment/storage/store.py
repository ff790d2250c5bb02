"""The SQLite file in a results folder. A unit's trials are committed together or not at all."""

import json
import re
import sqlite3
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matbridge.arrays import Floats
from matbridge.errors import InputError, MatbridgeError
from matbridge.experiment.storage.folder_lock import can_lock
from matbridge.experiment.storage.migrations import upgraded
from matbridge.experiment.storage.outcome import Outcome, Trial, TrialKey
from matbridge.files.models import FORMAT_VERSION

FILE_NAME = "results.sqlite"
KEY = ["algorithm", "objective", "scenario", "trial"]

_KEY_COLUMNS = "algorithm TEXT, objective TEXT, scenario INTEGER, trial INTEGER"
_PRIMARY = "PRIMARY KEY (algorithm, objective, scenario, trial)"
_SCHEMA = f"""
BEGIN;
CREATE TABLE experiment (id INTEGER PRIMARY KEY, description TEXT);
CREATE TABLE planned (
    algorithm TEXT, objective TEXT, scenario INTEGER, trials INTEGER,
    PRIMARY KEY (algorithm, objective, scenario));
CREATE TABLE runs (id INTEGER PRIMARY KEY, record TEXT);
CREATE TABLE trials (
    {_KEY_COLUMNS}, cost REAL, penalty REAL, success INTEGER, evaluations INTEGER,
    violations TEXT, worst_violation_pu REAL, matpower_cost REAL, matpower_violation_pu REAL,
    controls BLOB, {_PRIMARY});
CREATE TABLE histories ({_KEY_COLUMNS}, numbers BLOB, {_PRIMARY});
CREATE TABLE fronts ({_KEY_COLUMNS}, numbers BLOB, {_PRIMARY});
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
_CELL = "algorithm = ? AND objective = ? AND scenario = ?"
_SCALARS = Trial._fields[: Trial._fields.index("controls")]
_BUSY_SECONDS = 120

Cell = tuple[str, str, int]


def _packed(table: Floats) -> bytes:
    """Column after column, because a column repeats itself."""
    return zlib.compress(table.T.astype("<f8").tobytes(), 1)


class Store:
    def __init__(self, folder: Path, create: bool = False) -> None:
        self.folder, self.path = folder, folder / FILE_NAME
        if not create and not self.path.is_file():
            raise InputError(
                f"{folder} holds no results. Give the --out folder of 'matbridge run'."
            )
        self._create = create
        self._address = (
            self.path.absolute().as_uri() + "?nolock=1" if not can_lock(folder) else None
        )

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            address, uri = self._address or self.path, bool(self._address)
            opened = sqlite3.connect(address, timeout=_BUSY_SECONDS, uri=uri)
            with closing(opened) as database, database:
                self._check_version(database)
                yield database
        except sqlite3.OperationalError as error:
            raise MatbridgeError(
                f"{self.path}: {error}. Check the free space and the permissions. "
                "Finished work is kept: the same command carries on."
            ) from None
        except (sqlite3.DatabaseError, zlib.error) as error:
            message = f"{self.path} is damaged ({error}). Restore it, or use another folder."
            raise InputError(message) from None

    def _check_version(self, database: sqlite3.Connection) -> None:
        version = database.execute("PRAGMA user_version").fetchone()[0]
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this matbridge reads "
                f"{FORMAT_VERSION}. Upgrade matbridge."
            )
        if version == 0:
            if not self._create or database.execute("SELECT 1 FROM sqlite_master").fetchone():
                raise InputError(f"{self.path} holds no matbridge results. Use another folder.")
            database.executescript(_SCHEMA)

    def _rows(self, query: str, values: Sequence[Any] = ()) -> list[Any]:
        with self._transaction() as database:
            return database.execute(query, values).fetchall()

    def description(self) -> dict[str, Any]:
        rows = self._rows("SELECT description FROM experiment")
        if not rows:
            raise InputError(f"{self.path} holds no experiment yet. Start the run again.")
        return upgraded(json.loads(rows[0][0]), self._rows("PRAGMA user_version")[0][0])

    def used(self) -> dict[str, Collection[str]]:
        """The algorithms and objectives that have results."""
        rows = self._rows("SELECT DISTINCT algorithm, objective FROM trials")
        return {"algorithms": {row[0] for row in rows}, "objectives": {row[1] for row in rows}}

    def plan(self, description: dict[str, Any], cells: list[Cell], trials: int) -> None:
        """Cells that earlier runs planned stay, as far as they got."""
        with self._transaction() as database:
            database.execute("REPLACE INTO experiment VALUES (1, ?)", [json.dumps(description)])
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            planned = dict.fromkeys(cells, trials)
            reached = (
                "SELECT algorithm, objective, scenario, MAX(trial) FROM trials GROUP BY 1, 2, 3"
            )
            for row in database.execute(reached).fetchall():
                planned[row[:3]] = max(row[3], planned.get(row[:3], 0))
            database.execute("DELETE FROM planned")
            rows = [(*cell, count) for cell, count in planned.items()]
            database.executemany("INSERT INTO planned VALUES (?, ?, ?, ?)", rows)

    def planned(self) -> dict[Cell, int]:
        return {row[:3]: row[3] for row in self._rows("SELECT * FROM planned ORDER BY 1, 2, 3")}

    def finished(self, *cell: Any) -> set[int]:
        return {row[0] for row in self._rows(f"SELECT trial FROM trials WHERE {_CELL}", cell)}

    def unverified(self) -> list[TrialKey]:
        """By objective and scenario."""
        where = "WHERE matpower_violation_pu IS NULL"
        return self._rows(f"SELECT {', '.join(KEY)} FROM trials {where} ORDER BY 2, 3, 1, 4")

    def runs(self) -> list[dict[str, Any]]:
        return [json.loads(row[0]) for row in self._rows("SELECT record FROM runs ORDER BY id")]

    def add(self, outcome: Outcome, run_number: int, run: dict[str, Any]) -> None:
        marks = ", ".join("?" * (len(_SCALARS) + 1))
        with self._transaction() as database:
            database.execute("REPLACE INTO runs VALUES (?, ?)", [run_number, json.dumps(run)])
            database.executemany(
                "UPDATE trials SET matpower_cost = ?, matpower_violation_pu = ? "
                f"WHERE {_CELL} AND trial = ?",
                [(*numbers, *key) for key, numbers in outcome.verified.items()],
            )
            for trial in outcome.trials:
                row = (*trial[: len(_SCALARS)], trial.controls.astype("<f8").tobytes())
                database.execute(f"INSERT INTO trials VALUES ({marks})", row)
                for table, numbers in (("histories", trial.history), ("fronts", trial.front)):
                    if numbers is not None:
                        row = (*trial[: len(KEY)], _packed(numbers))
                        database.execute(f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?)", row)

    def append_log(self, label: str, lines: list[str]) -> None:
        """To logs/LABEL.log, beside the store."""
        if lines:
            path = self.folder / "logs" / (re.sub(r"[^\w.\- ]", "_", label)[:100] + ".log")
            path.parent.mkdir(exist_ok=True)
            with path.open("a", encoding="utf-8", errors="replace") as file:
                file.writelines(f"{line}\n" for line in lines)

    def trials(self, cell: Cell | None = None) -> pd.DataFrame:
        """Without the controls, in the order of KEY."""
        where = f"WHERE {_CELL}" if cell else ""
        query = f"SELECT {', '.join(_SCALARS)} FROM trials {where} ORDER BY 1, 2, 3, 4"
        frame = pd.DataFrame(self._rows(query, cell or ()), columns=list(_SCALARS))
        floats = ["cost", "penalty", *_SCALARS[-3:]]
        whole = dict.fromkeys(["scenario", "trial", "evaluations"], int)
        return frame.astype(dict.fromkeys(floats, float) | whole | {"success": bool})

    def controls(self, cell: Cell) -> dict[int, Floats]:
        rows = self._rows(f"SELECT trial, controls FROM trials WHERE {_CELL}", cell)
        return {trial: np.frombuffer(blob, dtype="<f8") for trial, blob in rows}

    def tables(self, kind: str, cell: Cell, width: int) -> dict[int, Floats]:
        """The `histories` or `fronts` of a cell, by trial."""
        query = f"SELECT trial, numbers FROM {kind} WHERE {_CELL} ORDER BY trial"
        with self._transaction() as database:
            return {
                trial: np.frombuffer(zlib.decompress(blob), dtype="<f8").reshape(width, -1).T
                for trial, blob in database.execute(query, cell).fetchall()
            }
