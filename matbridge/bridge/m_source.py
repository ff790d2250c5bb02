"""Reading a user's .m file without running it.

Regular expressions find its comments, strings and signature. The translation needs more, and uses
the syntax tree that tree-sitter gives. The functions from `parse` onwards work on that tree.
"""

import re
from collections.abc import Iterator
from typing import NamedTuple

import tree_sitter_matlab
from tree_sitter import Language, Node, Parser

_MATLAB = Language(tree_sitter_matlab.language())
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]\{[ \t]*$.*?^[ \t]*[%#]\}[ \t]*$", re.M | re.S)
# This matches a string, a line continuation or a comment. A quote directly after a value is a
# transpose, and any other quote opens a string.
_TOKEN = re.compile(
    r"""(?P<string>(?<![\w)\]}.'"])'(?:[^'\n]|'')*'|"(?:[^"\n]|"")*")"""
    r"|(?P<continuation>\.\.\..*\n?)|[%#].*"
)
_HEADER = re.compile(
    r"\s*function\b\s*(?:(?P<outputs>\[[^\]]*\]|\w+)\s*=\s*)?"
    r"(?P<name>\w+)[ \t]*(?:\((?P<inputs>[^)]*)\))?"
)
_OCTAVE_ONLY = re.compile(
    r"([(&|=]|\b(if|elseif|while))[ \t]*!|[-+*/^!]="
    r"|\b(end(if|for|while|function|switch)|end_try_catch|unwind_protect)\b"
    r"|\w(\+\+|--)[ \t]*[;,)\n]|^[ \t]*(\+\+|--)\w+;",
    re.MULTILINE,
)


class Signature(NamedTuple):
    """The names of the inputs and outputs of a MATLAB function."""

    text: str
    """The `function` line."""
    name: str
    inputs: list[str]
    outputs: list[str]


def without_comments(source: str) -> str:
    """Return the code without comments, and with continued lines joined."""

    def replacement(token: re.Match[str]) -> str:
        return token["string"] or (" " if token["continuation"] else "")

    return _TOKEN.sub(replacement, _BLOCK_COMMENT.sub("", source))


def string_literals(code: str) -> list[str]:
    """Return the contents of the string literals, without their quotes."""
    return [token["string"][1:-1] for token in _TOKEN.finditer(code) if token["string"]]


def written_for_octave(source: str) -> bool:
    """Tell whether the code has syntax that MATLAB refuses, such as endif, += or a # comment."""
    source = _BLOCK_COMMENT.sub("", source)
    has_hash = any(token[0].startswith("#") for token in _TOKEN.finditer(source))
    return has_hash or bool(_OCTAVE_ONLY.search(_TOKEN.sub("''", source)))


def is_class(source: str) -> bool:
    return bool(re.match(r"\s*classdef\b", without_comments(source)))


def signature(source: str) -> Signature | None:
    """Return the signature of the file's first function, or None if the file is a script."""
    header = _HEADER.match(without_comments(source))
    if header is None:
        return None
    inputs = re.findall(r"(?:^|,)\s*(\w+|~)", header["inputs"] or "")
    outputs = re.findall(r"\w+", header["outputs"] or "")
    return Signature(" ".join(header[0].split()), header["name"], inputs, outputs)


def parse(source: bytes) -> Node:
    """Return the root of the syntax tree. Invalid MATLAB becomes a node of the type ERROR."""
    return Parser(_MATLAB).parse(source).root_node


def text_of(node: Node) -> str:
    return (node.text or b"").decode(errors="replace")


def operands(node: Node) -> list[Node]:
    """Return the children that are neither punctuation nor comments."""
    return [n for n in node.named_children if n.type not in ("comment", "line_continuation")]


def child(node: Node, kind: str) -> Node | None:
    """Return the first child of that type. The type of punctuation is its text."""
    return next((n for n in node.children if n.type == kind), None)


def is_plain_matrix(node: Node) -> bool:
    """Tell whether the node is a matrix without calls or strings, such as a table of a case.

    Such a matrix needs no translation, and may be too large to walk through.
    """
    if node.type != "matrix":
        return False
    text = node.text or b""
    return not any(mark in text for mark in (b"(", b"{", b'"', b"--", b"++"))


def descendants(node: Node) -> Iterator[Node]:
    """Yield the node and all nodes below it, except for the entries of plain matrices."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        if not is_plain_matrix(node):
            pending += reversed(node.named_children)


def arguments(call: Node) -> list[Node]:
    """Return the arguments of a call. Indexing has the same syntax."""
    found = child(call, "arguments")
    return operands(found) if found else []


def callee(node: Node) -> str | None:
    """Return f for f(...), and None for anything else, such as the field in s.f(...)."""
    if node.type != "function_call" or not child(node, "(") or is_field(node):
        return None
    return text_of(node.children[0])


def is_field(node: Node) -> bool:
    """Tell whether the node follows a dot, as f does in s.f."""
    return node.prev_sibling is not None and node.prev_sibling.type == "."


def enclosing_call(node: Node) -> Node | None:
    """Return the call that has this node as an argument."""
    parent = node.parent
    return parent.parent if parent and parent.type == "arguments" else None


def root_name(target: Node) -> str:
    """Return x for x, x(1), x{1} and x.a."""
    while target.type in ("function_call", "field_expression"):
        target = target.children[0]
    return text_of(target)


def is_assigned(node: Node) -> bool:
    """Tell whether the node is being assigned to, as x is in x = 1, x(2) = 1 and x.a = 1."""
    while (parent := node.parent) and parent.children[0] == node:
        if parent.type in ("assignment", "iterator"):
            return True
        if parent.type not in ("function_call", "field_expression"):
            break
        node = parent
    return parent is not None and parent.type == "multioutput_variable"


def assignments(node: Node) -> list[tuple[Node, Node | None]]:
    """Return the (target, value) pairs that this node assigns. An unknown value is None."""
    if node.type in ("assignment", "iterator"):
        return [(node.children[0], operands(node)[-1])]
    if node.type in ("multioutput_variable", "function_arguments", "global_operator"):
        return [(name, None) for name in operands(node)]
    return [(name, None) for name in arguments(node)] if node.type == "lambda" else []


def variables(scope: Node) -> set[str]:
    """Return the names that are inputs, or are assigned to, anywhere in a function or script."""
    return {root_name(target) for node in descendants(scope) for target, _ in assignments(node)}
