"""File names made from users' labels, valid and distinct on Windows, macOS and Linux."""

import hashlib
import re
import unicodedata
from collections.abc import Callable, Iterable

# A character takes up to four bytes, and a file name may have 255 bytes.
_MAX_CHARACTERS = 58
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|(com|lpt)[0-9¹²³]) *(\.|$)", re.IGNORECASE)


def label_digest(label: str) -> str:
    """Return eight characters that separate labels which would give the same file name."""
    return hashlib.sha256(ascii(label).encode()).hexdigest()[:8]


def shares_name(label: str, labels: Iterable[str], name_of: Callable[[str], str] = str) -> bool:
    """Tell whether another label gives the same name as `label`, if letter case is ignored."""

    def folded(text: str) -> str:
        return unicodedata.normalize("NFD", name_of(text)).upper().casefold()

    return any(other != label and folded(other) == folded(label) for other in labels)


def file_stem(label: str, labels: Iterable[str]) -> str:
    """Return the label itself where it is a safe name, and otherwise a safe name with a digest."""
    stem = re.sub(r"[^\w.\- ]", "_", label)[:_MAX_CHARACTERS]
    if _WINDOWS_DEVICE.match(stem):
        stem = f"_{stem}"
    if stem == label and not shares_name(label, labels):
        return stem
    return f"{stem}-{label_digest(label)}"
