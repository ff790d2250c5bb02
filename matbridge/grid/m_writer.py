"""A writer of .m case files that MATLAB, Octave and matbridge read back exactly."""

import re

from matbridge.grid.case import Case
from matbridge.grid.columns import HEADINGS

_KEYWORDS = re.compile(
    "break|case|catch|classdef|continue|do|else|elseif|end|for|function|global|if|otherwise|parfor"
    "|persistent|return|spmd|switch|try|until|while"
)


def matlab_name(text: str) -> str:
    """Return a valid MATLAB function name that resembles the text."""
    name = re.sub(r"[^A-Za-z0-9]+", "_", text).strip("_")
    is_valid = name[:1].isalpha() and not _KEYWORDS.fullmatch(name)
    return (name if is_valid else f"case_{name}")[:63]


def _literal(value: float) -> str:
    return repr(float(value)).removesuffix(".0").replace("inf", "Inf").replace("nan", "NaN")


def format_case(case: Case, function: str, comments: list[str]) -> str:
    lines = [f"function mpc = {function}"]
    # Only printable characters are kept, because a line break in a label would end the comment.
    lines += ["% " + "".join(c if c.isprintable() else " " for c in text) for text in comments]
    lines += ["", "mpc.version = '2';", f"mpc.baseMVA = {_literal(case.base_mva)};"]
    for table, heading in HEADINGS.items():
        matrix = getattr(case, table)
        if matrix is not None:
            lines += ["", "% " + " ".join(heading.split()[: matrix.shape[1]]), f"mpc.{table} = ["]
            lines += ["    " + " ".join(map(_literal, row)) + ";" for row in matrix]
            lines.append("];")
    return "\n".join([*lines, "end", ""])
