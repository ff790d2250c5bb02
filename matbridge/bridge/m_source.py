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
    r"\s*function\b\s*(?:(?P<outputs>\[[^\]]*\]|\w+)\s*=\s*)?"
    r"\w+[ \t]*(?:\((?P<inputs>[^)]*)\))?"
)
_OCTAVE_ONLY = re.compile(
    r"([(&|=]|\b(if|elseif|while))[ \t]*!|[-+*/^!]="
    r"|\b(end(if|for|while|function|switch)|end_try_catch|unwind_protect)\b"
    r"|\w(\+\+|--)[ \t]*[;,)\n]|^[ \t]*(\+\+|--)\w+;",
    re.MULTILINE,
)


class Signature(NamedTuple):
    text: str
    """The `function` line."""
    inputs: list[str]
    outputs: list[str]


def without_comments(source: str) -> str:
    """With continued lines joined."""

    def kept(piece: re.Match[str]) -> str:
        return piece["string"] or (" " if piece["continuation"] else "")

    return _PIECE.sub(kept, _BLOCK_COMMENT.sub("", source))


def strings(code: str) -> list[str]:
    """The contents of the string literals."""
    return [piece["string"][1:-1] for piece in _PIECE.finditer(code) if piece["string"]]


def written_for_octave(source: str) -> bool:
    """Tell whether the code has syntax that MATLAB refuses, such as endif, += or a # comment."""
    source = _BLOCK_COMMENT.sub("", source)
    has_hash = any(piece[0].startswith("#") for piece in _PIECE.finditer(source))
    return has_hash or bool(_OCTAVE_ONLY.search(_PIECE.sub("''", source)))


def is_class(source: str) -> bool:
    return bool(re.match(r"\s*classdef\b", without_comments(source)))


def signature(source: str) -> Signature | None:
    """Of the file's first function. None for a script."""
    header = _HEADER.match(without_comments(source))
    if header is None:
        return None
    inputs = re.findall(r"(?:^|,)\s*(\w+|~)", header["inputs"] or "")
    return Signature(
        " ".join(header[0].split()), inputs, re.findall(r"\w+", header["outputs"] or "")
    )
