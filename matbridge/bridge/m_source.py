"""Reading the text of a user's .m file without running it."""

import re
from typing import NamedTuple

_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$", re.M | re.S)
# A quote straight after a value is a transpose. Anywhere else it opens a string.
_PIECE = re.compile(
    r"""(?P<string>(?<![\w)\]}.'"])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")"""
    r"|(?P<continuation>\.\.\..*\n?)|[%#].*"
)
_HEADER = re.compile(
    r"\s*function\b\s*(?:(?:\[[^\]]*\]|\w+)\s*=\s*)?\w+[ \t]*(?:\((?P<inputs>[^)]*)\))?"
)


class Signature(NamedTuple):
    text: str
    """The `function` line."""
    inputs: list[str]


def without_comments(source: str) -> str:
    """With continued lines joined."""

    def kept(piece: re.Match[str]) -> str:
        return piece["string"] or (" " if piece["continuation"] else "")

    return _PIECE.sub(kept, _BLOCK_COMMENT.sub("", source))


def strings(code: str) -> list[str]:
    """The contents of the string literals."""
    return [piece["string"][1:-1] for piece in _PIECE.finditer(code) if piece["string"]]


def signature(source: str) -> Signature | None:
    """Of the file's first function. None for a script."""
    header = _HEADER.match(without_comments(source))
    if header is None:
        return None
    inputs = re.findall(r"(?:^|,)\s*(\w+|~)", header["inputs"] or "")
    return Signature(" ".join(header[0].split()), inputs)
