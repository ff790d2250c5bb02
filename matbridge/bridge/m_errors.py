"""Octave's errors, reworded for a user whose code runs in MATLAB."""

import re
from typing import NamedTuple

# Octave 7 and Octave 10 word it differently.
_SYNTAX_ERROR = re.compile(
    r"(?P<reason>.*?error) near line (?P<line>\d+)(?:, column \d+)? (?:of|in) file "
    r"(?P<file>.+?\.m)\b"
)
_UNDEFINED = re.compile(r"'(\w+)' undefined")
_KNOWN_TO_BE_MISSING = re.compile(r"not yet implemented|Octave Forge|provided in the \w+ package")
_OTHER_FORM = re.compile(
    r"Invalid call to (\w+)|(\w+): (?:function called with too many|unrecognized \w+ argument)"
)
_SOLVERS = "Use Octave's sqp or fminsearch, or MATPOWER's mips"
_TABLES = "Use a matrix or a struct"
_FILES = "Save the numbers as a CSV file, and use readmatrix"
_INSTEAD = {
    **dict.fromkeys(["table", "array2table", "struct2table", "categorical"], _TABLES),
    **dict.fromkeys(["readtable", "readcell", "xlsread"], _FILES),
    **dict.fromkeys(["writetable", "writematrix", "xlswrite"], "Remove the line"),
    **dict.fromkeys(["fmincon", "optimoptions", "particleswarm", "ga"], _SOLVERS),
    **dict.fromkeys(["parpool", "gcp"], "Remove the line, and use --workers"),
    "linprog": "Use Octave's glpk",
    "quadprog": "Use Octave's qp",
    "dictionary": "Use containers.Map",
    "datetime": "Use clock or now",
    "histcounts": "Use histc",
}


class Explanation(NamedTuple):
    message: str
    place: tuple[str, int] | None = None
    """The file and line of a syntax error, which Octave's stack does not have."""
    is_lacking: bool = False
    """True if the cause is what Octave lacks, and so cannot be the way the code was called."""


def explain(message: str, main_file: str, own_functions: set[str]) -> Explanation:
    if error := _SYNTAX_ERROR.match(message):
        return Explanation("syntax error", (error["file"], int(error["line"])), is_lacking=True)
    if undefined := _UNDEFINED.match(message):
        name = undefined[1]
        own = f"put {name}.m beside {main_file}"
        if name in _INSTEAD or _KNOWN_TO_BE_MISSING.search(message):
            remedy = _INSTEAD.get(name, "Write the line without it")
            text = f"Octave lacks MATLAB's function '{name}'. {remedy}, or {own}"
            return Explanation(text, is_lacking=True)
        return Explanation(f"'{name}' undefined. If it is a function, {own}")
    if (form := _OTHER_FORM.match(message)) and (name := form[1] or form[2]) not in own_functions:
        text = (
            f"Octave's {name} does not take these arguments. If the line runs in MATLAB, Octave "
            f"lacks this form: write it with fewer options, as 'help {name}' in Octave shows"
        )
        return Explanation(text, is_lacking=True)
    return Explanation(message, is_lacking=message.startswith("Octave lacks"))
