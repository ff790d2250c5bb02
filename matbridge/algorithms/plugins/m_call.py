"""How a .m algorithm is called, and what to suggest when the call does not fit it."""

import re

from matbridge.bridge.m_source import Signature, is_class, without_comments
from matbridge.bridge.user_code import UserCode

USUAL = ("N", "T", "lb", "ub", "D", "fobj")
# What published files call each argument, in lower case and without underscores.
_ALIASES = {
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
_COLUMNS = {"lb": "lb'", "ub": "ub'"}
_SCALARS = {"lb": "0", "ub": "1", "fobj": "@(u) fobj(lb + u .* (ub - lb))"}
_TRANSPOSED = "@(X, varargin) fobj(X')'"
_TRANSPOSES = re.compile(r"\bfobj\s*\(\s*\w+\.?'\s*\)")
_SURE = ("lb", "ub", "dim", "fobj")


def usual_call(code: UserCode) -> str:
    return f"{code.function}({', '.join(USUAL)})"


def misfit(code: UserCode, call: str | None) -> str | None:
    """What is wrong with the call, as far as reading shows. None is the usual call."""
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
    too_few = len(inputs) < len(USUAL) and "varargin" not in inputs
    optional = "varargin" in inputs or re.search(r"\b(nargin|exist)\b", body)
    # Swapped bounds, or population and iterations, would run without an error.
    roles = zip(_roles(inputs), USUAL, strict=False)
    swapped = any(role in (*USUAL, "N*T") and role != usual for role, usual in roles)
    if too_few or swapped or (len(inputs) > len(USUAL) and not optional):
        return f"{code.path} does not fit the usual call {usual_call(code)}. {advice(code)}"
    return None


def advice(code: UserCode, tried: str | None = None) -> str:
    """Give the signature, and calls to try. None of them is the one that was `tried`."""
    signature = code.signature()
    if is_class(code.sources[code.file]):
        return (
            "It is a class. Beside its 'name', write a call that makes an object and calls its "
            f'method, as in call: "search = {code.function}(); search.run({", ".join(USUAL)})".'
        )
    if signature is None:
        return "The file is a script."
    call = _guess(code, signature)
    if tried is not None and not _differs(call, tried):
        columns, scalars = (_with(call, arguments) for arguments in (_COLUMNS, _SCALARS))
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
    """Give the call for a file that hands `fobj` a candidate in each column."""
    if _TRANSPOSES.search(tried):
        return "The call transposes the candidates, so try it with plain fobj."
    call = re.sub(r"\bfobj\b(?!\s*\()", _TRANSPOSED, tried)
    if call == tried:
        return "It passes a candidate in each column. In the call, write fobj(X')' for fobj(X)."
    return f'It passes a candidate in each column. Try call: "{call}"'


def _differs(call: str, other: str) -> bool:
    return re.sub(r"[\s;]", "", call) != re.sub(r"[\s;]", "", other)


def _with(call: str, arguments: dict[str, str]) -> str:
    return re.sub(r"(?<!')\b\w+\b", lambda name: arguments.get(name[0], name[0]), call)


def _roles(names: list[str]) -> list[str | None]:
    """None where a name says nothing, or two names claim the same."""
    plain = [name.lower().replace("_", "") for name in names]
    roles = [
        next((role for role, alias in _ALIASES.items() if re.fullmatch(alias, name)), None)
        for name in plain
    ]
    return [
        None if role in USUAL and roles.count(role) > 1 and name not in _SURE else role
        for name, role in zip(plain, roles, strict=True)
    ]


def _guess(code: UserCode, signature: Signature) -> str:
    body = without_comments(code.sources[code.file])
    inputs = [name for name in signature.inputs if name != "varargin"]
    roles = _roles(inputs)
    in_usual_order = len(inputs) >= len(USUAL) and all(
        role in (None, usual) for role, usual in zip(roles, USUAL, strict=False)
    )
    if in_usual_order:
        roles[: len(USUAL)] = USUAL
    arguments = []
    for name, role in zip(inputs, roles, strict=True):
        fields = list(dict.fromkeys(re.findall(rf"\b{name}\.([A-Za-z]\w*)", body)))
        if fields:
            values = [r or f"<{field}>" for field, r in zip(fields, _roles(fields), strict=True)]
            pairs = (f"'{field}', {value}" for field, value in zip(fields, values, strict=True))
            role = f"struct({', '.join(pairs)})"
        arguments.append(role or f"<{name}>")
    return f"{code.function}({', '.join(arguments)})"
