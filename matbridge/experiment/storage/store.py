"""The SQLite database in a results folder, and the lock that admits one writer at a time.

The trials of a work unit are committed together or not at all.
"""

import json
import math
import os
import sqlite3
import sys
import time
import zlib
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from matbridge.activity import step
from matbridge.arrays import Floats
from matbridge.errors import InputError, MatbridgeError, listed, notice, write_failure
from matbridge.experiment.storage.migrations import upgrade_description
from matbridge.experiment.storage.task_result import RESUME_HINT, TaskResult, TrialKey, TrialResult
from matbridge.files.models import FORMAT_VERSION
from matbridge.files.text import append_whole, file_stem

FILE_NAME = "results.sqlite"
KEY_COLUMNS = list(TrialKey._fields)

_KEY_SQL = "algorithm TEXT, objective TEXT, scenario INTEGER, trial INTEGER"
_PRIMARY = "PRIMARY KEY (algorithm, objective, scenario, trial)"
_SCHEMA = f"""
BEGIN;
CREATE TABLE experiment (id INTEGER PRIMARY KEY, description TEXT);
CREATE TABLE planned (
    algorithm TEXT, objective TEXT, scenario INTEGER, trials INTEGER,
    PRIMARY KEY (algorithm, objective, scenario));
CREATE TABLE runs (id INTEGER PRIMARY KEY, record TEXT);
CREATE TABLE trials (
    {_KEY_SQL}, cost REAL, penalty REAL, success INTEGER, evaluations INTEGER,
    violations TEXT, worst_violation_pu REAL, matpower_cost REAL, matpower_violation_pu REAL,
    controls BLOB, {_PRIMARY});
CREATE TABLE histories ({_KEY_SQL}, numbers BLOB, {_PRIMARY});
CREATE TABLE fronts ({_KEY_SQL}, numbers BLOB, {_PRIMARY});
PRAGMA user_version = {FORMAT_VERSION};
COMMIT;
"""
# A store of format 1 or 2 gets this table when a run first writes to it.
_DETAIL_COLUMNS = TrialResult._fields[TrialResult._fields.index("front") + 1 :]
_DETAILS = f"""CREATE TABLE IF NOT EXISTS details (
    {_KEY_SQL}, schedule_share REAL, case_violations TEXT, seconds REAL, {_PRIMARY})"""
_MATCHES_KEY = "algorithm = ? AND objective = ? AND scenario = ?"
_SCALAR_COLUMNS = TrialResult._fields[: TrialResult._fields.index("controls")]
# Ctrl-C cannot interrupt SQLite's own wait for a lock, so that wait is short and is repeated.
_BUSY_SECONDS = 0.25
_NOTICE_SECONDS = 2
_TIMEOUT_SECONDS = 120
# A reader holds the folder's lock for a moment in `can_lock`. It must not look like another run.
_FOLDER_LOCK_SECONDS = 2

# The algorithm, objective and scenario that a group of trials has in common.
ResultKey = tuple[str, str, int]


def _compressed(table: Floats) -> bytes:
    """Compress a table column by column, because the values in a column often repeat."""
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
    """The database of one results folder. Each method opens and closes its own connection."""

    def __init__(self, folder: Path, create: bool = False) -> None:
        self.folder = folder
        self.path = folder / FILE_NAME
        if not create and not self.path.is_file():
            if inside := problem_folders(folder):
                raise InputError(
                    f"{folder} holds a folder for each problem. Give one: {listed(inside)}."
                )
            raise InputError(
                f"{folder} holds no results. Give the --out folder of 'matbridge run'."
            )
        self._uses_locks = can_lock(folder)
        # The path is absolute, because SQLite reads a name that starts with "file:" as a URI.
        absolute = self.path.absolute()
        self._address = str(absolute) if self._uses_locks else f"{absolute.as_uri()}?nolock=1"
        if create:
            self._create_tables()

    def _create_tables(self) -> None:
        """Create the tables in a new file. The first transaction checks an existing file."""
        try:
            with self._connection() as database:
                self._begin(database, False, _TIMEOUT_SECONDS)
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
                f"{self.folder.absolute()}. {RESUME_HINT}"
            ) from None
        except (sqlite3.DatabaseError, zlib.error) as error:
            message = f"{self.path} is damaged ({error}). Restore it, or use another folder."
            raise InputError(message) from None

    @contextmanager
    def _transaction(
        self, *, writes: bool = False, may_give_up: bool = True
    ) -> Iterator[sqlite3.Connection]:
        """Yield a transaction. It locks the file first, so that no program can block its commit."""
        timeout = _TIMEOUT_SECONDS if may_give_up else math.inf
        with self._connection() as database, database:
            self._check_version(self._begin(database, writes, timeout))
            yield database

    def _begin(self, database: sqlite3.Connection, writes: bool, timeout: float) -> int:
        """Wait up to `timeout` seconds for the lock, and return the file's format version."""
        holder = f"Another program is {'reading' if writes else 'writing to'} {self.path}"
        remedy = "Close that program, or its connection to the file."
        start = time.monotonic()
        with ExitStack() as waiting:
            announced = False
            while (version := _try_to_begin(database, writes)) is None:
                waited = time.monotonic() - start
                if waited > timeout:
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
        """Return the experiment's description, upgraded to the current format."""
        rows = self._rows("SELECT description FROM experiment")
        if not rows:
            raise InputError(f"{self.path} holds no experiment yet. Start the run again.")
        return upgrade_description(json.loads(rows[0][0]), self._rows("PRAGMA user_version")[0][0])

    def used_names(self) -> dict[str, Collection[str]]:
        """Return the labels of the algorithms, and the objectives, that have stored trials."""
        rows = self._rows("SELECT DISTINCT algorithm, objective FROM trials")
        return {"algorithms": {row[0] for row in rows}, "objectives": {row[1] for row in rows}}

    def save_plan(self, description: dict[str, Any], keys: list[ResultKey], trials: int) -> None:
        """Store the description, and plan this number of trials for each key.

        Keys of earlier runs stay planned, up to their last stored trial.
        """
        with self._transaction(writes=True) as database:
            database.execute("REPLACE INTO experiment VALUES (1, ?)", [json.dumps(description)])
            database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")
            database.execute(_DETAILS)
            planned = dict.fromkeys(keys, trials)
            last_trials = (
                "SELECT algorithm, objective, scenario, MAX(trial) FROM trials GROUP BY 1, 2, 3"
            )
            for row in database.execute(last_trials).fetchall():
                planned[row[:3]] = max(row[3], planned.get(row[:3], 0))
            database.execute("DELETE FROM planned")
            rows = [(*key, count) for key, count in planned.items()]
            database.executemany("INSERT INTO planned VALUES (?, ?, ?, ?)", rows)

    def planned(self) -> dict[ResultKey, int]:
        """Return the number of planned trials for each key."""
        return {row[:3]: row[3] for row in self._rows("SELECT * FROM planned ORDER BY 1, 2, 3")}

    def stored_trials(self, *key: Any) -> set[int]:
        """Return the numbers of the stored trials of an algorithm, objective and scenario."""
        return {row[0] for row in self._rows(f"SELECT trial FROM trials WHERE {_MATCHES_KEY}", key)}

    def unverified(self) -> list[TrialKey]:
        """Return the trials that MATPOWER has not verified, sorted by objective and scenario."""
        where = "WHERE matpower_violation_pu IS NULL"
        rows = self._rows(
            f"SELECT {', '.join(KEY_COLUMNS)} FROM trials {where} ORDER BY 2, 3, 1, 4"
        )
        return [TrialKey(*row) for row in rows]

    def runs(self) -> list[dict[str, Any]]:
        """Return the record of each run that wrote to the folder, oldest first."""
        return [json.loads(row[0]) for row in self._rows("SELECT record FROM runs ORDER BY id")]

    def add(self, result: TaskResult, run_number: int, run: dict[str, Any]) -> None:
        """Commit a task's result. It exists only in memory, so this never gives up waiting."""
        placeholders = ", ".join("?" * (len(_SCALAR_COLUMNS) + 1))
        with self._transaction(writes=True, may_give_up=False) as database:
            database.execute("REPLACE INTO runs VALUES (?, ?)", [run_number, json.dumps(run)])
            database.executemany(
                "UPDATE trials SET matpower_cost = ?, matpower_violation_pu = ? "
                f"WHERE {_MATCHES_KEY} AND trial = ?",
                [(*numbers, *key) for key, numbers in result.verified.items()],
            )
            for trial in result.trials:
                row = (*trial[: len(_SCALAR_COLUMNS)], trial.controls.astype("<f8").tobytes())
                database.execute(f"INSERT INTO trials VALUES ({placeholders})", row)
                row = (*trial[: len(KEY_COLUMNS)], *trial[-len(_DETAIL_COLUMNS) :])
                database.execute("INSERT INTO details VALUES (?, ?, ?, ?, ?, ?, ?)", row)
                for table, numbers in (("histories", trial.history), ("fronts", trial.front)):
                    if numbers is not None:
                        row = (*trial[: len(KEY_COLUMNS)], _compressed(numbers))
                        database.execute(f"INSERT INTO {table} VALUES (?, ?, ?, ?, ?)", row)

    def append_log(self, label: str, labels: Collection[str], lines: list[str]) -> None:
        """Append lines to logs/LABEL.log. The file's name is unique among the `labels`."""
        if lines:
            path = self.folder / "logs" / f"{file_stem(label, labels)}.log"
            append_whole(path, "".join(f"{line}\n" for line in lines))

    def trials(self) -> pd.DataFrame:
        """Return the trials, sorted, and without the controls."""
        query = f"SELECT {', '.join(_SCALAR_COLUMNS)} FROM trials ORDER BY 1, 2, 3, 4"
        frame = pd.DataFrame(self._rows(query), columns=list(_SCALAR_COLUMNS))
        floats = ["cost", "penalty", "worst_violation_pu", "matpower_cost", "matpower_violation_pu"]
        integers = dict.fromkeys(["scenario", "trial", "evaluations"], int)
        return frame.astype(dict.fromkeys(floats, float) | integers | {"success": bool})

    def details(self) -> pd.DataFrame:
        """Return schedule_share, case_violations and seconds. Formats 1 and 2 stored none."""
        has_table = self._rows("SELECT 1 FROM sqlite_master WHERE name = 'details'")
        rows = self._rows("SELECT * FROM details ORDER BY 1, 2, 3, 4") if has_table else []
        frame = pd.DataFrame(rows, columns=[*KEY_COLUMNS, *_DETAIL_COLUMNS])
        return frame.astype(
            {"scenario": int, "trial": int, "schedule_share": float, "seconds": float}
        )

    def controls(self, key: ResultKey) -> dict[int, Floats]:
        """Return the solution of each trial, by the trial's number."""
        rows = self._rows(f"SELECT trial, controls FROM trials WHERE {_MATCHES_KEY}", key)
        return {trial: np.frombuffer(blob, dtype="<f8") for trial, blob in rows}

    def arrays(self, kind: str, key: ResultKey, width: int) -> dict[int, Floats]:
        """Return the "histories" or the "fronts" by trial, each with `width` columns."""
        query = f"SELECT trial, numbers FROM {kind} WHERE {_MATCHES_KEY} ORDER BY trial"
        with self._transaction() as database:
            return {
                trial: np.frombuffer(zlib.decompress(blob), dtype="<f8").reshape(width, -1).T
                for trial, blob in database.execute(query, key).fetchall()
            }


def problem_folders(parent: Path) -> list[Path]:
    """Return the results folders that lie directly in a folder which has no results of its own."""
    if (parent / FILE_NAME).exists():
        return []
    return sorted(path.parent for path in parent.glob(f"*/{FILE_NAME}"))


def can_lock(folder: Path) -> bool:
    """Return whether the folder's file system can lock files.

    NFS without a lock service cannot, and neither can Lustre without its flock option.
    """
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        # The test uses another file, because closing any descriptor of the database would
        # release SQLite's own locks on it.
        descriptor = os.open(folder / ".lock", os.O_RDONLY)
    except OSError:
        return True
    try:
        for lock in (fcntl.flock, fcntl.lockf):
            lock(descriptor, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError | PermissionError)
    finally:
        os.close(descriptor)
    return True


@contextmanager
def lock_folder(folder: Path) -> Iterator[None]:
    """Lock a results folder against other runs. A marker file does this where locks fail."""
    try:
        (folder / ".lock").touch()
    except OSError as error:
        raise write_failure(folder / ".lock", error) from None
    lock: BaseFileLock = FileLock(folder / ".lock", timeout=_FOLDER_LOCK_SECONDS)
    remedy = ""
    if not can_lock(folder):
        lock = SoftFileLock(folder / ".writer", timeout=0)
        remedy = f" If it has ended, delete {lock.lock_file}."
    try:
        lock.acquire()
    except Timeout:
        message = f"Another run is writing to {folder}. Wait for it, or choose another --out."
        raise InputError(message + remedy) from None
    try:
        yield
    finally:
        lock.release()
