"""The call of a .m objective, and the advice for a user whose call does not fit the file.

A call is MATLAB code that computes f from the row x. It may also set the constraints g ≤ 0 and
h = 0, as in "[f, g, h] = cost(x, data)".
"""

import re

from tree_sitter import Node

from matbridge.bridge.m_source import descendants, is_class, operands, parse, root_name, text_of
from matbridge.bridge.translation.translator import translate
from matbridge.bridge.user_code import UserCode
from matbridge.errors import InputError, listed, notice

OUTPUTS = ("f", "g", "h")
# These are the names that published objectives give to the vector of variables.
_VECTOR_NAME = re.compile(r"x|pos(ition)?s?|sol(ution)?|particle|individual|vars?", re.IGNORECASE)
# Octave words an error like this if a function is called with the wrong arguments or outputs.
_WRONG_CALL = re.compile(r"called with too many|return list|value on the right hand|real numbers")


def suggested_call(code: UserCode) -> str:
    """Return a call that fits the file's `function` line."""
    signature = code.signature()
    if is_class(code.sources[code.file]):
        return f"f = evaluate({code.function}(), x)"
    if signature is None:
        return f"{code.function}; f = <the script's result>"
    inputs = [name for name in signature.inputs if name != "varargin"] or ["x"]
    vector = next((name for name in inputs if _VECTOR_NAME.fullmatch(name)), inputs[0])
    arguments = ", ".join("x" if name == vector else name for name in inputs)
    outputs = OUTPUTS[: len(signature.outputs)]
    left = f"[{', '.join(outputs)}]" if len(outputs) > 1 else "f"
    return f"{left} = {code.function}({arguments})"


def advice(code: UserCode) -> str:
    """Return a text with the file's signature and a call to try."""
    text = f"Beside 'function', try call: \"{suggested_call(code)}\"."
    if (signature := code.signature()) is None:
        return text
    if len(signature.inputs) > 1:
        text += " Define its other arguments in 'setup'."
    if len(signature.outputs) > 1:
        text += " Here g <= 0 and h = 0 are constraints. Write ~ for any other output."
    return f"It is '{signature.text}'. {text}"


def blames_call(code: UserCode, message: str, line: int | None) -> bool:
    """Tell whether an error of Octave's is likely to come from a call that does not fit."""
    signature = code.signature()
    names = [*signature.inputs, *signature.outputs] if signature else []
    lacks_argument = any(f"'{name}' undefined" in message for name in names)
    return line is None or lacks_argument or bool(_WRONG_CALL.search(message))


def check_usual_call(code: UserCode, remedy: str) -> None:
    """Check that the file can be called as f = name(x), and announce any output that is lost."""
    signature = code.signature()
    if is_class(code.sources[code.file]):
        raise InputError(f"{code.path} is a class, not a function. {advice(code)}")
    if signature is None or not signature.inputs:
        raise InputError(
            f"{code.path} must take one argument and return a value. Begin it: "
            f"function f = {code.function}(x)"
        )
    if len(signature.outputs) > 1:
        first, *others = signature.outputs
        notice(
            f"Only the first output of {code.path}, {first}, is used. Not used: {listed(others)}. "
            f"If that is a constraint, a success may break it. {remedy}"
        )


def checked_call(code: UserCode, call: str, setup: str) -> str:
    """Return the call, with "f = " before a bare expression. Refuse one that cannot be meant."""
    if not re.search(rf"\b{code.function}\b", f"{call}\n{setup}"):
        raise InputError(f"it does not use {code.function}. {advice(code)}")
    if code.signature() and not re.search(r"\bx\b", call):
        raise InputError(f"it does not use x, the row of variables. {advice(code)}")
    nodes = list(descendants(_syntax_tree(call)))
    if not any(node.type == "assignment" for node in nodes):
        return f"f = {call}"
    if "f" not in _assigned(call):
        raise InputError(f"it does not set f, the value to minimise. {advice(code)}")
    outputs = [each for n in nodes if n.type == "multioutput_variable" for each in operands(n)]
    for name in (text_of(output) for output in outputs if output.type == "identifier"):
        if name not in OUTPUTS and len(re.findall(rf"\b{name}\b", call)) == 1:
            raise InputError(f"its output {name} would be lost. {advice(code)}")
    return call


def _syntax_tree(call: str) -> Node:
    return parse(f"{call}\n".encode())


def _assigned(call: str) -> set[str]:
    nodes = descendants(_syntax_tree(call))
    targets = (node.children[0] for node in nodes if node.type == "assignment")
    several = "multioutput_variable"
    return {
        root_name(each)
        for left in targets
        for each in (operands(left) if left.type == several else [left])
    }


def function_body(code: UserCode, call: str) -> str:
    """Return Octave code that sets all of f, g and h, and prints none of them."""
    call = call or f"f = {code.function}(x)"
    empty = [f"{name} = [];" for name in OUTPUTS if name not in _assigned(call)]
    return "\n".join([translate(f"{call};", code.functions).text, *empty])
