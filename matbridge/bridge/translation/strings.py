"""Finding the expressions that are strings in MATLAB.

In MATLAB, "gas" is one string, and ["coal", "gas"] is two. In Octave they are three characters
and seven. The translation keeps a single string as characters, and several as a cell array.
"""

from collections import defaultdict
from collections.abc import Iterator

from tree_sitter import Node

from matbridge.bridge.translation.arguments_block import declared_class
from matbridge.bridge.translation.syntax import (
    arguments,
    assignments,
    call_around,
    callee,
    child,
    descendants,
    is_assigned,
    is_field,
    operands,
    text_of,
)

FORMATTING = {"fprintf", "sprintf", "error", "warning"}
_MAKE_STRINGS = {"string", "strings"}
_KEEP_STRINGS = {"sprintf", "upper", "lower", "strtrim", "strrep", "strcat", "fullfile"}
_TAKE_ONE_TEXT = {
    *("disp", "display", "printf", "puts", "title", "xlabel", "ylabel", "eval", "str2func"),
    *("load", "save", "fopen", "csvread", "dlmread", "importdata", "readmatrix", "fileread"),
    *("loadcase", "runpf", "feval", "fullfile", "addpath", "cd", "exist", "run"),
}


def is_literal(node: Node) -> bool:
    return node.type == "string" and text_of(node).startswith('"')


def _elements(matrix: Node) -> list[Node]:
    return [element for row in operands(matrix) for element in operands(row)]


def _terms(node: Node) -> Iterator[Node]:
    """Yield a, b and c for a + b + c, and nothing for another operator."""
    while child(node, "+"):
        node, right = operands(node)[0], operands(node)[-1]
        yield right
        if node.type != "binary_operator":
            yield node
            return


def indexed_name(node: Node) -> str | None:
    """Return x for x(1) and x{1}, and s.x for s.x(1)."""
    last = node.children[-1] if node.type == "field_expression" else node
    if last.type != "function_call" or is_field(node):
        return None
    length = last.children[0].end_byte - node.start_byte
    return (node.text or b"")[:length].decode(errors="replace")


class Strings:
    """The strings of one function or script.

    A variable or field counts as a string if it is given one, and nothing else but [].
    """

    def __init__(self, scope: Node) -> None:
        self._values: dict[str, list[Node | None]] = defaultdict(list)
        self._reads: dict[str, list[Node]] = defaultdict(list)
        self._declared: set[str] = set()
        for node in descendants(scope):
            self._record(node)
        self.names = set(self._declared)
        while new := {name for name in self._values if self._is_given_one(name)} - self.names:
            self.names |= new
        while mixed := {name for name in self.names if not self._is_given_only_strings(name)}:
            self.names -= mixed

    def _record(self, node: Node) -> None:
        for target, value in assignments(node):
            self._values[text_of(target)].append(value)
        if node.type == "property" and declared_class(node) == "string":
            self._declared.add(text_of(node.children[0]))
        elif node.type == "identifier" and not is_assigned(node):
            self._reads[text_of(node)].append(node)

    def _is_given_one(self, name: str) -> bool:
        return any(value and self.is_string(value) for value in self._values[name])

    def _is_given_only_strings(self, name: str) -> bool:
        return (name in self._declared or self._is_given_one(name)) and all(
            self.is_string(value) or text_of(value) == "[]" if value else name in self._declared
            for value in self._values[name]
        )

    def is_string(self, node: Node) -> bool:
        """Tell whether the expression is a string, or an array of strings, in MATLAB."""
        # Looking at the text first saves a walk through a large table, or a very long sum.
        text = text_of(node)
        if not any(mark in text for mark in ('"', "string", *self.names)):
            return False
        match node.type:
            case "string":
                return is_literal(node)
            case "parenthesis" | "postfix_operator":
                return any(map(self.is_string, operands(node)))
            case "binary_operator":
                return any(map(self.is_string, _terms(node)))
            case "matrix":
                return any(map(self.is_string, _elements(node))) and not self._is_joined(node)
            case "identifier":
                return text_of(node) in self.names
            case "field_expression":
                element = indexed_name(node) if child(node.children[-1], "(") else None
                return text_of(node) in self.names or element in self.names
            case "function_call":
                name = callee(node)
                keeps = name in _KEEP_STRINGS and any(map(self.is_string, arguments(node)[:1]))
                return keeps or name in self.names or name in _MAKE_STRINGS
        return False

    def _is_joined(self, matrix: Node) -> bool:
        """Tell whether the row is only used as one text, as in load(["case", number, ".txt"]).

        That is an error in MATLAB, or prints nearly the same, so Octave's meaning can stay.
        """
        uses = [matrix]
        if matrix.parent and matrix.parent.type == "assignment":
            uses = self._reads[text_of(matrix.parent.children[0])]
        return len(operands(matrix)) == 1 and bool(uses) and all(map(_is_used_as_one_text, uses))


def _is_used_as_one_text(node: Node) -> bool:
    if (call := call_around(node)) is None:
        return False
    name = callee(call)
    return name in _TAKE_ONE_TEXT or (name in FORMATTING and arguments(call)[0] == node)
