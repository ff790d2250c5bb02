"""The exceptions and the notices that users see."""

import difflib
import errno
import logging
from collections.abc import Iterable
from pathlib import Path

log = logging.getLogger("matbridge")
# These error codes mean a full disk, an exceeded quota, and a file above the size limit.
NO_SPACE = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


class MatbridgeError(Exception):
    """The base class of matbridge's errors. Its only argument is a message for the user.

    Example:
        >>> issubclass(matbridge.InputError, matbridge.MatbridgeError)
        True
    """


class InputError(MatbridgeError):
    """A file, argument or setting cannot be used. The message says where, and gives the remedy.

    Example:
        >>> matbridge.power_flow("case9", engine="sciy")
        Traceback (most recent call last):
        matbridge.errors.InputError: 'sciy' is no engine. Did you mean 'scipy'?
    """


class OctaveError(MatbridgeError):
    """Octave or MATPOWER is missing, or failed. The message says which, and gives the remedy.

    Example:
        >>> matbridge.power_flow("case9", matpower={"octave": "nowhere"})
        Traceback (most recent call last):
        matbridge.errors.OctaveError: Octave was not found at 'nowhere'. ...
    """


def write_failure(path: Path, error: OSError) -> MatbridgeError:
    """Return the error for a file that could not be written, with its folder and the remedy."""
    folder = path.absolute().parent
    remedy = f"Check that {folder} is a folder that you may write to."
    if error.errno in NO_SPACE:
        remedy = f"There is too little free space in {folder}. Make room, and repeat the command."
    return MatbridgeError(f"{path} could not be written ({error.strerror or error}). {remedy}")


def notice(message: str) -> None:
    """Tell the user about something ignored, substituted or doubtful."""
    log.warning(message)


def listed(items: Iterable[object], most: int = 12) -> str:
    """Join the items with commas. After `most` items, say only how many more there are."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def suggest(given: object, known: Iterable[object]) -> str:
    """Return the remedy for an unknown name: the nearest known name, or else a list of all."""
    names = {str(name).lower(): str(name) for name in known}
    nearest = difflib.get_close_matches(str(given).lower(), names, n=1)
    if nearest:
        return f"Did you mean '{names[nearest[0]]}'?"
    return f"Choose from: {listed(names.values(), most=20)}." if names else "There are none."
