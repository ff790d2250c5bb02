"""Type inference that finds the expressions which are strings in MATLAB.

In MATLAB, "gas" is one string, and ["coal", "gas"] is two strings. In Octave, they are three
characters and seven characters. The translation keeps a single string as characters, and several
strings as a cell array.
"""

from collections import defaultdict
from collections.abc import Iterator

from tree_sitter import Node

from matbridge.bridge.m_source import (
    arguments,
    assignments,
    callee,
    child,
    descendants,
    enclosing_call,
    is_assigned,
    is_field,
    operands,
    text_of,
)
from matbridge.bridge.translation.arguments_block import declared_class

FORMATTING_FUNCTIONS = {"fprintf", "sprintf", "error", "warning"}
_MAKE_STRINGS = {"string", "strings"}
_KEEP_STRINGS = {"sprintf", "upper", "lower", "strtrim", "strrep", "strcat", "fullfile"}
_TAKE_ONE_TEXT = {
    *("disp", "display", "printf", "puts", "title", "xlabel", "ylabel", "eval", "str2func"),
    *("load", "save", "fopen", "csvread", "dlmread", "importdata", "readmatrix", "fileread"),
    *("loadcase", "runpf", "feval", "fullfile", "addpath", "cd", "exist", "run"),
}


def is_string_literal(node: Node) -> bool:
    """Tell whether the node is text in double quotes."""
    return node.type == "string" and text_of(node).startswith('"')


def _elements(matrix: Node) -> list[Node]:
    return [element for row in operands(matrix) for element in operands(row)]


def _summands(node: Node) -> Iterator[Node]:
    """Yield c, b and a for a + b + c, and nothing for another operator."""
    while child(node, "+"):
        yield operands(node)[-1]
        node = operands(node)[0]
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


class StringInference:
    """The strings of one function or script.

    The rule is our own heuristic: a variable or field is a string if a string is assigned to it,
    and if every other value assigned to it is [].
    """

    def __init__(self, scope: Node) -> None:
        self._values: dict[str, list[Node | None]] = defaultdict(list)
        self._reads: dict[str, list[Node]] = defaultdict(list)
        self._declared: set[str] = set()
        for node in descendants(scope):
            self._record(node)
        self.names = set(self._declared)
        """The variables and fields that are strings."""
        # One name can make another a string, so each step repeats until nothing changes.
        while new := {name for name in self._values if self._gets_a_string(name)} - self.names:
            self.names |= new
        while mixed := {name for name in self.names if not self._gets_only_strings(name)}:
            self.names -= mixed

    def _record(self, node: Node) -> None:
        for target, value in assignments(node):
            self._values[text_of(target)].append(value)
        if node.type == "property" and declared_class(node) == "string":
            self._declared.add(text_of(node.children[0]))
        elif node.type == "identifier" and not is_assigned(node):
            self._reads[text_of(node)].append(node)

    def _gets_a_string(self, name: str) -> bool:
        return any(value and self.is_string(value) for value in self._values[name])

    def _gets_only_strings(self, name: str) -> bool:
        values = self._values[name]
        # A value is unknown for an input, for example. Then only a declaration can give its class.
        if name not in self._declared and not (all(values) and self._gets_a_string(name)):
            return False
        return all(self.is_string(value) or text_of(value) == "[]" for value in values if value)

    def is_string(self, node: Node) -> bool:
        """Tell whether the expression is a string, or an array of strings, in MATLAB."""
        # Looking at the text first saves a walk through a large table, or a very long sum.
        text = text_of(node)
        if not any(mark in text for mark in ('"', "string", *self.names)):
            return False
        match node.type:
            case "string":
                return is_string_literal(node)
            case "parenthesis" | "postfix_operator":
                return any(map(self.is_string, operands(node)))
            case "binary_operator":
                return any(map(self.is_string, _summands(node)))
            case "matrix":
                return any(map(self.is_string, _elements(node))) and not self._is_concatenation(
                    node
                )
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

    def _is_concatenation(self, matrix: Node) -> bool:
        """Tell whether the row is only used as one text, as in load(["case", number, ".txt"]).

        In MATLAB, that is an error or prints nearly the same, so Octave's meaning can stay.
        """
        uses = [matrix]
        if matrix.parent and matrix.parent.type == "assignment":
            uses = self._reads[text_of(matrix.parent.children[0])]
        return len(operands(matrix)) == 1 and bool(uses) and all(map(_is_used_as_one_text, uses))


def _is_used_as_one_text(node: Node) -> bool:
    if (call := enclosing_call(node)) is None:
        return False
    name = callee(call)
    return name in _TAKE_ONE_TEXT or (name in FORMATTING_FUNCTIONS and arguments(call)[0] == node)
