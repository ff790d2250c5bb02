"""A parser for .m case files that hold only data. A file with code is never read in part."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from matbridge.errors import InputError

# This replaces the line end after `...`. It is parsed as a space, but it counts as a line.
_CONTINUED = "\v"
_BLANKS = r"[ \t\v]*"
_NUMBER = r"[-+]?(?:(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?|Inf|inf|NaN|nan)"
_STRING = r"'(?:[^'\n]|'')*+'|\"(?:[^\"\n\\]|\"\")*+\""
_END = rf"{_BLANKS}(?:[;,\n]|\Z)"

_BEFORE_COMMENT = re.compile(rf"(?:[^%#'\".]++|\.(?!\.\.)|(?<![\w\])}}.'])(?:{_STRING})|['\"])*+")
_BETWEEN_STATEMENTS = re.compile(r"[\s;,]*")
_HEADER = re.compile(
    rf"function{_BLANKS}(?:\[([\w\s,]*)\]|[ \t\v](\w+)){_BLANKS}="
    rf"{_BLANKS}[^\s(;,]+(?:{_BLANKS}\({_BLANKS}\))?{_END}"
)
_FOOTER = re.compile(r"(?:return\b[\s;,]*)?(?:(?:end|endfunction)\b[\s;,]*)?\Z")
_ASSIGNMENT = re.compile(
    rf"([A-Za-z]\w*(?:\.\w+)*){_BLANKS}={_BLANKS}"
    rf"(?:(?P<number>{_NUMBER})|(?P<string>{_STRING})|\[(?P<matrix>[^\[\]]*+)\]"
    rf"|\{{(?:{_STRING}|(?>{_NUMBER})|[\s;,])*+\}}){_END}"
)
_OPEN_MATRIX = re.compile(rf"[\w.]+{_BLANKS}={_BLANKS}\[[^\[\]=]*+(?:=|\Z)")
_ROW = re.compile(rf"\s*+(?:(?>{_NUMBER})(?:\s*+,\s*+|\s++|\Z))*+")
_VERSION_1_OUTPUTS = ("baseMVA", "bus", "gen", "branch", "areas", "gencost")
_TEXTBOOK_TABLE = re.compile(r"\b(?:bus|line)_?dat\w*\s*=", re.IGNORECASE)
_MATPOWER_NAME = re.compile(r"\b(?:mpc|branch)\b")


class ContainsCode(Exception):
    """The file has code at this line, so only Octave can read the file."""

    def __init__(self, line: int) -> None:
        self.line = line


@dataclass
class ParsedCase:
    fields: dict[str, Any] = field(default_factory=dict)
    row_lines: dict[str, list[int]] = field(default_factory=dict)
    """For each matrix, the line of each of its rows in the file."""


def parse_case(text: str, name: str) -> ParsedCase:
    """Parse the text of a case file. `name` is the file's name in messages."""
    source = _without_comments(text)
    _refuse_textbook_tables(source, name)
    position = 0
    line = 1

    def advance(to: int) -> None:
        nonlocal position, line
        separator = _BETWEEN_STATEMENTS.match(source, to)
        assert separator is not None
        line += _count_lines(source[position : separator.end()])
        position = separator.end()

    advance(0)
    outputs = ["mpc"]
    if header := _HEADER.match(source, position):
        outputs = re.findall(r"\w+", header[1] or header[2] or "")
        advance(header.end())
    variables = ParsedCase()
    while not _FOOTER.match(source, position):
        statement = _ASSIGNMENT.match(source, position)
        if statement is None:
            if _OPEN_MATRIX.match(source, position):
                raise InputError(
                    f"{name}, line {line}: this matrix is never closed. "
                    "End it with '];', or check whether the file was cut short."
                )
            raise ContainsCode(line)
        _assign(variables, statement, line, name)
        advance(statement.end())
    return _select_outputs(variables, outputs)


def _refuse_textbook_tables(source: str, name: str) -> None:
    """Refuse a file that has the tables busdata or linedata, and makes no case of them."""
    table = _TEXTBOOK_TABLE.search(source)
    if table and not _MATPOWER_NAME.search(source):
        raise InputError(
            f"{name}, line {_count_lines(source[: table.start()]) + 1}: tables such as busdata and "
            "linedata are not a MATPOWER case, and their columns and units differ from book to "
            "book. Copy the numbers into a workbook with the sheets bus, gen, branch and baseMVA, "
            "under MATPOWER's column names. For a feeder, one table with the columns from, to, "
            "r_ohm, x_ohm, p_kw and q_kvar is enough. Then run 'matbridge convert' on that file. "
            "docs/networks.md shows each step."
        )


def _count_lines(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _without_comments(text: str) -> str:
    kept = []
    depth = 0
    continued = False
    for line in text.replace(_CONTINUED, " ").replace("\xa0", " ").split("\n"):
        stripped = line.strip()
        if stripped in ("%{", "#{"):
            depth += 1
        elif depth and stripped in ("%}", "#}"):
            depth -= 1
        if depth or stripped.startswith(("%", "#")):
            kept.append(_CONTINUED if continued else "\n")
            continue
        code = _BEFORE_COMMENT.match(line)
        assert code is not None
        continued = line.startswith("...", code.end())
        kept.append(code[0] + (_CONTINUED if continued else "\n"))
    return "".join(kept)


def _number(text: str) -> float:
    return float(text.replace("d", "e").replace("D", "e"))


def _assign(variables: ParsedCase, statement: re.Match[str], line: int, name: str) -> None:
    target = statement[1]
    if any(known.startswith(f"{target}.") for known in variables.fields):
        raise ContainsCode(line)  # The assignment would erase fields that are already set.
    variables.row_lines.pop(target, None)
    if statement["number"]:
        variables.fields[target] = _number(statement["number"])
    elif statement["string"]:
        variables.fields[target] = statement["string"][1:-1]
    elif statement["matrix"] is not None:
        line += _count_lines(statement.string[statement.start() : statement.start("matrix")])
        rows, lines = _matrix_rows(statement["matrix"], line)
        _require_equal_lengths(rows, lines, target, name)
        variables.fields[target] = np.array(rows)
        variables.row_lines[target] = lines
    else:  # It is a cell array, usually of names. Only whether it is empty can matter.
        contents = statement[0].partition("{")[2].rpartition("}")[0].strip()
        variables.fields[target] = "?" if contents else ""


def _matrix_rows(body: str, line: int) -> tuple[list[list[float]], list[int]]:
    rows = []
    lines = []
    for text_line in body.split("\n"):
        for row in text_line.split(";"):
            if not _ROW.fullmatch(row):
                raise ContainsCode(line)
            if values := row.replace(",", " ").split():
                rows.append([_number(value) for value in values])
                lines.append(line)
            line += row.count(_CONTINUED)
        line += 1
    return rows, lines


def _require_equal_lengths(
    rows: list[list[float]], lines: list[int], target: str, name: str
) -> None:
    lengths = [len(row) for row in rows]
    usual = max(set(lengths), key=lengths.count, default=0)
    for length, line in zip(lengths, lines, strict=True):
        if length != usual:
            raise InputError(
                f"{name}, line {line}: this row of {target} has {length} values, and others have "
                f"{usual}. Make them equally long, and write decimal points, not commas."
            )


def _select_outputs(variables: ParsedCase, outputs: list[str]) -> ParsedCase:
    """Return the case function's outputs under MATPOWER's names.

    They are the fields of one struct, or the separate matrices of case format 1.
    """
    case = ParsedCase()
    if len(outputs) == 1:
        prefix = f"{outputs[0]}."
        names = {v: v.removeprefix(prefix) for v in variables.fields if v.startswith(prefix)}
    else:
        names = dict(zip(outputs, _VERSION_1_OUTPUTS, strict=False))
        case.fields["version"] = "1"
    for variable, name in names.items():
        if variable in variables.fields:
            _set_field(case.fields, name.split("."), variables.fields[variable])
        if variable in variables.row_lines:
            case.row_lines[name] = variables.row_lines[variable]
    return case


def _set_field(struct: dict[str, Any], path: list[str], value: Any) -> None:
    for key in path[:-1]:
        if not isinstance(struct.get(key), dict):
            struct[key] = {}
        struct = struct[key]
    struct[path[-1]] = value
