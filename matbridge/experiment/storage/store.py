"""The SQLite file in a results folder. A unit's trials are committed together or not at all."""

import json
import math
import sqlite3
import time
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from matbridge.activity import step
from matbridge.arrays import Floats
from matbridge.errors import InputError, MatbridgeError, notice
from matbridge.experiment.storage.folder_lock import can_lock
from matbridge.experiment.storage.migrations import upgraded
from matbridge.experiment.storage.outcome import Outcome, Trial, TrialKey
from matbridge.files.file_names import file_stem
from matbridge.files.models import FORMAT_VERSION
from matbridge.files.text import append_whole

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
# SQLite's own wait for a lock cannot be interrupted, so it is short, and is repeated.
_BUSY_SECONDS = 0.25
_NOTICE_SECONDS = 2
_PATIENCE_SECONDS = 120

ResultKey = tuple[str, str, int]


def _packed(table: Floats) -> bytes:
    """Column after column, because a column repeats itself."""
    return zlib.compress(table.T.astype("<f8").tobytes(), 1)


def _try_to_begin(database: sqlite3.Connection, writes: bool) -> int | None:
    """Begin a transaction and return the format version, or None if another program has a lock."""
    try:
        database.execute("BEGIN EXCLUSIVE" if writes else "BEGIN")
        return int(database.execute("PRAGMA user_version").fetchone()[0])
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode & 0xFF != sqlite3.SQLITE_BUSY:
            raise
        database.rollback()
        return None


class Store:
    def __init__(self, folder: Path, create: bool = False) -> None:
        self.folder = folder
        self.path = folder / FILE_NAME
        if not create and not self.path.is_file():
            raise InputError(
                f"{folder} holds no results. Give the --out folder of 'matbridge run'."
            )
        # SQLite takes a name that starts with file: for a URI, and an absolute path never does.
        self._uses_locks = can_lock(folder)
        absolute = self.path.absolute()
        self._address = str(absolute) if self._uses_locks else f"{absolute.as_uri()}?nolock=1"
        if create:
            self._create_tables()

    def _create_tables(self) -> None:
        """Fill a new file. One that has contents is checked by the first transaction."""
        try:
            with self._connection() as database:
                self._begin(database, False, _PATIENCE_SECONDS)
                if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
                    database.executescript(_SCHEMA)
        except MatbridgeError:
            with suppress(OSError):
                if not self.path.stat().st_size:
                    self.path.unlink()
            raise

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            uri = not self._uses_locks
            with closing(sqlite3.connect(self._address, timeout=_BUSY_SECONDS, uri=uri)) as opened:
                yield opened
        except sqlite3.OperationalError as error:
            raise MatbridgeError(
                f"{self.path}: {error}. Check the free space and the permissions of "
                f"{self.folder.absolute()}. Finished work is kept: the same command carries on."
            ) from None
        except (sqlite3.DatabaseError, zlib.error) as error:
            message = f"{self.path} is damaged ({error}). Restore it, or use another folder."
            raise InputError(message) from None

    @contextmanager
    def _transaction(
        self, *, writes: bool = False, may_give_up: bool = True
    ) -> Iterator[sqlite3.Connection]:
        """Take the file's lock first, so that no other program can block the commit."""
        patience = _PATIENCE_SECONDS if may_give_up else math.inf
        with self._connection() as database, database:
            self._check_version(self._begin(database, writes, patience))
            yield database

    def _begin(self, database: sqlite3.Connection, writes: bool, patience: float) -> int:
        """Wait up to `patience` seconds for the lock, and return the file's format version."""
        holder = f"Another program is {'reading' if writes else 'writing to'} {self.path}"
        remedy = "Close that program, or its connection to the file."
        start = time.monotonic()
        with ExitStack() as waiting:
            announced = False
            while (version := _try_to_begin(database, writes)) is None:
                waited = time.monotonic() - start
                if waited > patience:
                    raise MatbridgeError(
                        f"{holder}. {remedy} Nothing is lost: the same command then carries on."
                    )
                if waited > _NOTICE_SECONDS and not announced:
                    announced = True
                    notice(f"{holder}, so matbridge waits, and loses nothing. {remedy}")
                    waiting.enter_context(step(f"waiting for another program to close {self.path}"))
                time.sleep(_BUSY_SECONDS)
        return version

    def _check_version(self, version: int) -> None:
        if version > FORMAT_VERSION:
            raise InputError(
                f"{self.path} has format version {version}, and this matbridge reads "
                f"{FORMAT_VERSION}. Upgrade matbridge."
            )
        if version == 0:
            raise InputError(f"{self.path} holds no matbridge results. Use another folder.")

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

    def plan(self, description: dict[str, Any], cells: list[ResultKey], trials: int) -> None:
        """Cells that earlier runs planned stay, as far as they got."""
        with self._transaction(writes=True) as database:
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

    def planned(self) -> dict[ResultKey, int]:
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
        """Commit an outcome. It exists only in memory, so this waits for any reader to end."""
        marks = ", ".join("?" * (len(_SCALARS) + 1))
        with self._transaction(writes=True, may_give_up=False) as database:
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

    def append_log(self, label: str, labels: Collection[str], lines: list[str]) -> None:
        """Add to logs/LABEL.log, beside the store. None of the other `labels` shares that file."""
        if lines:
            path = self.folder / "logs" / f"{file_stem(label, labels)}.log"
            append_whole(path, "".join(f"{line}\n" for line in lines))

    def trials(self, cell: ResultKey | None = None) -> pd.DataFrame:
        """Without the controls, in the order of KEY."""
        where = f"WHERE {_CELL}" if cell else ""
        query = f"SELECT {', '.join(_SCALARS)} FROM trials {where} ORDER BY 1, 2, 3, 4"
        frame = pd.DataFrame(self._rows(query, cell or ()), columns=list(_SCALARS))
        floats = ["cost", "penalty", *_SCALARS[-3:]]
        whole = dict.fromkeys(["scenario", "trial", "evaluations"], int)
        return frame.astype(dict.fromkeys(floats, float) | whole | {"success": bool})

    def controls(self, cell: ResultKey) -> dict[int, Floats]:
        rows = self._rows(f"SELECT trial, controls FROM trials WHERE {_CELL}", cell)
        return {trial: np.frombuffer(blob, dtype="<f8") for trial, blob in rows}

    def tables(self, kind: str, cell: ResultKey, width: int) -> dict[int, Floats]:
        """The `histories` or `fronts` of a cell, by trial."""
        query = f"SELECT trial, numbers FROM {kind} WHERE {_CELL} ORDER BY trial"
        with self._transaction() as database:
            return {
                trial: np.frombuffer(zlib.decompress(blob), dtype="<f8").reshape(width, -1).T
                for trial, blob in database.execute(query, cell).fetchall()
            }
