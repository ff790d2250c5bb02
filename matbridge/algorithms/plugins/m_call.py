"""The call of a .m algorithm, and the advice for a user whose call does not fit the file.

The usual call is `name(N, T, lb, ub, D, fobj)`, with the population size, the number of iterations,
the lower and upper bounds as rows, the number of variables, and the objective function. The role
of a file's argument is the expression that the call should pass for it, such as N for `nPop`.
"""

import itertools
import math
import re
from collections.abc import Collection
from numbers import Real
from typing import Any

from matbridge.bridge.m_source import Signature, is_class, without_comments
from matbridge.bridge.user_code import UserCode

_USUAL = ("N", "T", "lb", "ub", "D", "fobj")
# These match the names that published files give each role, in lower case and without underscores.
_ROLE_PATTERNS = {
    "N": r"np?|n?pop(ulation)?(size|num|no)?|swarmsize|.*(agents?|particles|wolves)(no|num)?",
    "T": r"t|tmax|maxt|(max|n|num)?(it|iter|iteration|gen|generation)s?(max|no|num)?",
    "N*T": r"(max)?n?(fes?|fevals?|evals?|evaluations)(max)?|budget",
    "lb": r"lb|low(er)?(bounds?)?|(x|var|vr)min",
    "ub": r"ub|up(per)?(bounds?)?|(x|var|vr)max",
    "D": r"d|n?dim(ension)?s?|n(um)?vars?|problemsize",
    "fobj": r"f|fhd|fobj|fitness|obj(ective)?|cost|(obj|objective|cost|fit|fitness)?f(un|unc|cn)"
    r"|(obj|objective|cost|fit|fitness)function",
    "1": r"(n|num)?runs?(no|num)?",
    "false": r"(show|display|verbose|plot).*",
}
# These substitutions suit a file that expects its bounds as columns, or as two numbers.
_COLUMN_BOUNDS = {"lb": "lb'", "ub": "ub'"}
_SCALAR_BOUNDS = {"lb": "0", "ub": "1", "fobj": "@(u) fobj(lb + u .* (ub - lb))"}
_TRANSPOSING_FOBJ = "@(X, varargin) fobj(X')'"
_TRANSPOSED_ARGUMENT = re.compile(r"\bfobj\s*\(\s*\w+\.?'\s*\)")
# These names keep their role even if another argument seems to have the same role.
_UNAMBIGUOUS_NAMES = ("lb", "ub", "dim", "fobj")


def usual_call(code: UserCode, parameters: Collection[str] = ()) -> str:
    return f"{code.function}({', '.join([*_USUAL, *_further_arguments(code, parameters)])})"


def _further_arguments(code: UserCode, parameters: Collection[str]) -> list[str]:
    """Return the file's arguments after the usual six, as far as the entry has values for them."""
    signature = code.signature()
    further = signature.inputs[len(_USUAL) :] if signature else []
    return list(itertools.takewhile(parameters.__contains__, further))


def with_parameter(call: str, name: str, value: Any) -> str:
    """Return the call with an assignment to a variable before it, or raise a ValueError."""
    if name in _USUAL:
        remedy = "Write 'population'." if name == "N" else "Choose another name."
        raise ValueError(f"matbridge sets this variable of the call itself. {remedy}")
    without_text = re.sub(r"(?<![\w)\]}.'])'[^']*'|\"[^\"]*\"", "", call)
    if not name.isidentifier() or not re.search(rf"(?<![\w.]){name}\b", without_text):
        raise ValueError(
            f"the call {call} has no such variable. Correct the key, or write a 'call' that "
            f"passes {name} to your function."
        )
    return f"{name} = {_matlab_literal(value)}; {call}"


def _matlab_literal(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Real) and math.isfinite(value):
        return str(value)
    if isinstance(value, str) and value.isprintable():
        return "'" + value.replace("'", "''") + "'"
    if isinstance(value, list | tuple) and all(isinstance(item, Real) for item in value):
        return f"[{', '.join(map(_matlab_literal, value))}]"
    raise ValueError("expected a finite number, a list of numbers, or text. Correct the value.")


def check_call(code: UserCode, call: str | None, parameters: Collection[str] = ()) -> str | None:
    """Return what is wrong with the call, or None. This reads the file, but does not run it.

    If `call` is None, the usual call is checked. It also passes the entry's `parameters`.
    """
    signature = code.signature()
    if call is not None:
        for needed in (code.function, "fobj"):
            if not re.search(rf"\b{needed}\b", call):
                return f"the call does not use {needed}. {advice(code)}"
        return None
    if is_class(code.sources[code.file]):
        return f"{code.path} has no function to call. {advice(code)}"
    if signature is None:
        return (
            f"{code.path} is a script, which sets its own problem. Start it with the line "
            f"'function {usual_call(code)}', and remove its 'clear' and its own values for those."
        )
    inputs = signature.inputs
    body = without_comments(code.sources[code.file])
    too_few = len(inputs) < len(_USUAL) and "varargin" not in inputs
    has_optional = "varargin" in inputs or re.search(r"\b(nargin|exist)\b", body)
    # Swapping the two bounds, or N and T, would give wrong results without an error.
    roles = zip(_roles(inputs), _USUAL, strict=False)
    swapped = any(role in (*_USUAL, "N*T") and role != usual for role, usual in roles)
    too_many = len(inputs) > len(_USUAL) + len(_further_arguments(code, parameters))
    if too_few or swapped or (too_many and not has_optional):
        return f"{code.path} does not fit the usual call {usual_call(code)}. {advice(code)}"
    return None


def advice(code: UserCode, tried: str | None = None) -> str:
    """Return a text with the file's signature, and with calls to try other than `tried`."""
    signature = code.signature()
    if is_class(code.sources[code.file]):
        return (
            "It is a class. Beside its 'name', write a call that makes an object and calls its "
            f'method, as in call: "search = {code.function}(); search.run({", ".join(_USUAL)})".'
        )
    if signature is None:
        return "The file is a script."
    call = _guess_call(code, signature)
    if tried is not None and not _differs(call, tried):
        columns = _substitute(call, _COLUMN_BOUNDS)
        scalars = _substitute(call, _SCALAR_BOUNDS)
        if not _differs(columns, tried):
            return f"It is '{signature.text}'."
        return (
            f"It is '{signature.text}'. If it wants its bounds as columns, try call: "
            f'"{columns}". If it wants one number for each, try call: "{scalars}"'
        )
    blanks = ", with your own value for each <...>" if "<" in call else ""
    return (
        f"It is '{signature.text}'. Beside its 'name', try call: \"{call}\"{blanks}. "
        "N is the population, T the iterations, lb and ub the bounds, D their length and "
        "fobj the objective."
    )


def advice_for_columns(tried: str) -> str:
    """Return the advice for a file that passes `fobj` a candidate in each column."""
    if _TRANSPOSED_ARGUMENT.search(tried):
        return "The call transposes the candidates, so try it with plain fobj."
    call = re.sub(r"\bfobj\b(?!\s*\()", _TRANSPOSING_FOBJ, tried)
    if call == tried:
        return "It passes a candidate in each column. In the call, write fobj(X')' for fobj(X)."
    return f'It passes a candidate in each column. Try call: "{call}"'


def _differs(call: str, other: str) -> bool:
    return re.sub(r"[\s;]", "", call) != re.sub(r"[\s;]", "", other)


def _substitute(call: str, arguments: dict[str, str]) -> str:
    return re.sub(r"(?<!')\b\w+\b", lambda name: arguments.get(name[0], name[0]), call)


def _role(name: str) -> str | None:
    matches = (role for role, pattern in _ROLE_PATTERNS.items() if re.fullmatch(pattern, name))
    return next(matches, None)


def _roles(names: list[str]) -> list[str | None]:
    """Return the role of each name. It is None if the name is unknown, or shares its role."""
    names = [name.lower().replace("_", "") for name in names]
    roles = [_role(name) for name in names]
    shared = {role for role in _USUAL if roles.count(role) > 1}
    return [
        None if role in shared and name not in _UNAMBIGUOUS_NAMES else role
        for name, role in zip(names, roles, strict=True)
    ]


def _guess_call(code: UserCode, signature: Signature) -> str:
    """Return a call that fits the signature, with <name> for each argument of unknown role."""
    body = without_comments(code.sources[code.file])
    inputs = [name for name in signature.inputs if name != "varargin"]
    roles = _roles(inputs)
    in_usual_order = len(inputs) >= len(_USUAL) and all(
        role in (None, usual) for role, usual in zip(roles, _USUAL, strict=False)
    )
    if in_usual_order:
        roles[: len(_USUAL)] = _USUAL
    arguments = []
    for name, role in zip(inputs, roles, strict=True):
        fields = list(dict.fromkeys(re.findall(rf"\b{name}\.([A-Za-z]\w*)", body)))
        if fields:  # The argument is a struct, and each of its fields has a role.
            values = [r or f"<{field}>" for field, r in zip(fields, _roles(fields), strict=True)]
            pairs = (f"'{field}', {value}" for field, value in zip(fields, values, strict=True))
            role = f"struct({', '.join(pairs)})"
        arguments.append(role or f"<{name}>")
    return f"{code.function}({', '.join(arguments)})"
