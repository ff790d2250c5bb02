"""Parsing MATLAB code with tree-sitter, and questions about its syntax tree."""

from collections.abc import Iterator

import tree_sitter_matlab
from tree_sitter import Language, Node, Parser

_MATLAB = Language(tree_sitter_matlab.language())


def parse(source: bytes) -> Node:
    """Return the root of the tree. What is not MATLAB becomes a node of the type ERROR."""
    return Parser(_MATLAB).parse(source).root_node


def text_of(node: Node) -> str:
    return (node.text or b"").decode(errors="replace")


def operands(node: Node) -> list[Node]:
    """Return the children that are neither punctuation nor comments."""
    return [n for n in node.named_children if n.type not in ("comment", "line_continuation")]


def child(node: Node, kind: str) -> Node | None:
    """Return the first child of that type. The type of punctuation is its text."""
    return next((n for n in node.children if n.type == kind), None)


def is_data(node: Node) -> bool:
    """Tell whether it is a matrix without calls and strings. A case has very large ones."""
    text = node.text or b"" if node.type == "matrix" else b"("
    return not any(mark in text for mark in (b"(", b"{", b'"', b"--", b"++"))


def descendants(node: Node) -> Iterator[Node]:
    """Yield the node and all below it, except for the insides of plain data."""
    pending = [node]
    while pending:
        node = pending.pop()
        yield node
        if not is_data(node):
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
    return node.prev_sibling is not None and node.prev_sibling.type == "."


def call_around(node: Node) -> Node | None:
    """Return the call that has this node as an argument."""
    parent = node.parent
    return parent.parent if parent and parent.type == "arguments" else None


def root_name(target: Node) -> str:
    """Return x for x, x(1), x{1} and x.a."""
    while target.type in ("function_call", "field_expression"):
        target = target.children[0]
    return text_of(target)


def is_assigned(node: Node) -> bool:
    """Tell whether the node is the left side of an assignment, or the start of it."""
    while (parent := node.parent) and parent.children[0] == node:
        if parent.type in ("assignment", "iterator"):
            return True
        if parent.type not in ("function_call", "field_expression"):
            break
        node = parent
    return parent is not None and parent.type == "multioutput_variable"


def assignments(node: Node) -> list[tuple[Node, Node | None]]:
    """Return what this node gives a value to, each with that value, or None if it is unknown."""
    if node.type in ("assignment", "iterator"):
        return [(node.children[0], operands(node)[-1])]
    if node.type in ("multioutput_variable", "function_arguments", "global_operator"):
        return [(name, None) for name in operands(node)]
    return [(name, None) for name in arguments(node)] if node.type == "lambda" else []


def variables(scope: Node) -> set[str]:
    """Return the names that are inputs, or are assigned to, anywhere in a function or script."""
    return {root_name(target) for node in descendants(scope) for target, _ in assignments(node)}
