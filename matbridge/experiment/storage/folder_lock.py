"""One writer to a results folder, also on file systems that cannot lock."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLock, Timeout

from matbridge.errors import InputError, write_failure

# A reader holds the lock for a moment in `can_lock`, and must not be taken for another run.
_WAIT_SECONDS = 2


def can_lock(folder: Path) -> bool:
    """NFS without a lock service, and Lustre without its flock option, cannot."""
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        # Closing any descriptor of the database would drop SQLite's own locks on it.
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
def sole_writer(folder: Path) -> Iterator[None]:
    try:
        (folder / ".lock").touch()
    except OSError as error:
        raise write_failure(folder / ".lock", error) from None
    lock: BaseFileLock = FileLock(folder / ".lock", timeout=_WAIT_SECONDS)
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
