"""Tables for LaTeX, with booktabs. A user's label stays text."""

from matbridge.analysis.report.tables import Table, cells, numeric_columns

_ESCAPES = str.maketrans(
    {character: f"\\{character}" for character in "&%$#_{}"}
    # After a line break, these would be read as its arguments.
    | {character: f"{{{character}}}" for character in "[*"}
    | {
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "–": "--",
        "\n": " ",
        "\r": " ",
    }
)


def escaped(text: object) -> str:
    return str(text).translate(_ESCAPES)


def format_table(table: Table, objective: str) -> str:
    def row(values: list[str]) -> str:
        return " & ".join(map(escaped, values)) + r" \\"

    alignment = "".join("r" if numeric else "l" for numeric in numeric_columns(table))
    lines = [
        r"\begin{table}",
        r"\centering",
        rf"\caption{{{escaped(f'{table.title}, {objective}. {table.note}'.strip())}}}",
        rf"\begin{{tabular}}{{{alignment}}}",
        r"\toprule",
        row(list(table.frame.columns)),
        r"\midrule",
        *map(row, cells(table)),
        r"\bottomrule",
        r"\end{tabular}",
        r"\end{table}",
    ]
    return "\n".join(lines) + "\n"
