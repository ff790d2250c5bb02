"""Translating a user's MATLAB code, so that Octave gives MATLAB's results.

Every statement stays on its line, so Octave's errors point into the user's own file. The functions
that the new code calls are in `octave/stand_ins/translation`. docs/matlab.md lists the forms.
"""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from tree_sitter import Node

from matbridge.bridge.m_source import without_comments, written_for_octave
from matbridge.bridge.translation import arguments_block
from matbridge.bridge.translation.strings import (
    FORMATTING,
    Strings,
    indexed_name,
    is_literal,
)
from matbridge.bridge.translation.syntax import (
    arguments,
    call_around,
    callee,
    child,
    descendants,
    is_assigned,
    is_data,
    operands,
    parse,
    text_of,
    variables,
)

# The position of each reduction's dimension among its arguments, counted from 0.
_REDUCTIONS = dict.fromkeys(["sum", "prod", "mean", "median", "mode", "any", "all"], 1)
_REDUCTIONS |= dict.fromkeys(["max", "min", "std", "var"], 2)
_REDUCTION_OPTION = re.compile(r"""['"](all|linear|(omit|include)(nan|missing))['"]""", re.I)
_SET_OPERATIONS = {"unique", "union", "intersect", "setdiff", "setxor"}
_VALUE = "matbridge_value"
_MEASURES = {"numel", "length", "size", "isempty", "isscalar"}


class Translation(NamedTuple):
    text: str
    ambiguous_line: int | None
    """The first line whose strings would also have made sense with Octave's meaning."""


@lru_cache(maxsize=256)
def translate(source: str, own_functions: frozenset[str] = frozenset()) -> Translation:
    """Return the code for Octave. Calls of the user's `own_functions` stay as they are."""
    has_block = re.search(r"^\s*arguments\b", without_comments(source), re.MULTILINE)
    for_octave = written_for_octave(source)
    if for_octave and not has_block:
        return Translation(source, None)
    translator = _Translator(source.encode(), own_functions, only_blocks=for_octave)
    return Translation(translator.whole(), min(translator.ambiguous_lines, default=None))


class _Translator:
    """Each rule gets a node and the new texts of its children, and may change these."""

    def __init__(self, source: bytes, own_functions: Collection[str], only_blocks: bool) -> None:
        self._source = source
        self._root = parse(source)
        self._only_blocks = only_blocks
        definitions = (n for n in descendants(self._root) if n.type == "function_definition")
        names = (node.child_by_field_name("name") for node in definitions)
        self._own_functions = {*own_functions, *(text_of(name) for name in names if name)}
        self._functions: list[Node] = []
        self._enter(self._root)
        self.ambiguous_lines: list[int] = []

    def _enter(self, scope: Node) -> None:
        self._taken = self._own_functions | variables(scope)
        self._strings = Strings(scope)

    def whole(self) -> str:
        before = self._source[: self._root.start_byte].decode()
        return before + self._text(self._root) + self._source[self._root.end_byte :].decode()

    def _text(self, node: Node) -> str:
        if is_data(node):
            return text_of(node)
        if node.type == "function_definition":
            return self._function(node)
        if self._functions and (text := self._part_of_block(node)) is not None:
            return text
        # A generated sum can have thousands of terms, which is too deep for recursion.
        chain = [node]
        while chain[-1].children and chain[-1].children[0].type == "binary_operator":
            chain.append(chain[-1].children[0])
        first: list[str] = []
        for link in reversed(chain):
            others = [self._text(part) for part in link.children[len(first) :]]
            first = [self._rewritten(link, first + others)]
        return first[0]

    def _rewritten(self, node: Node, parts: list[str]) -> str:
        if self._only_blocks or node.has_error:
            return self._joined(node, parts)
        for rule in (self._signs, self._cell_assignment, self._call, self._string_operation):
            rule(node, parts)
        return self._as_needed(node, self._joined(node, parts))

    def _joined(self, node: Node, parts: list[str]) -> str:
        """Put the children's texts together, with the spaces that stood between the children."""
        pieces = []
        position = node.start_byte
        for part, text in zip(node.children, parts, strict=True):
            pieces += [self._source[position : part.start_byte].decode(), text]
            position = part.end_byte
        return "".join(pieces) + self._source[position : node.end_byte].decode()

    def _function(self, node: Node) -> str:
        outer = (self._taken, self._strings)
        if not self._functions:  # a nested function shares the variables of its parent
            self._enter(node)
        self._functions.append(node)
        text = self._joined(node, [self._text(part) for part in node.children])
        self._functions.pop()
        self._taken, self._strings = outer
        return text

    def _part_of_block(self, node: Node) -> str | None:
        function = self._functions[-1]
        if node.type == "arguments_statement":
            return arguments_block.translated_block(node, function, self._text)
        if node.type == "function_arguments":
            return arguments_block.translated_inputs(node, function)
        if node.type == "return_statement" or (node.type == "end" and node.parent == function):
            return arguments_block.output_conversions(function) + text_of(node)
        return None

    def _signs(self, node: Node, parts: list[str]) -> None:
        """In MATLAB --x is x. Octave would subtract 1 from x."""
        if node.type in ("unary_operator", "binary_operator"):
            sign = node.children[-2]
            if self._source[sign.start_byte : sign.end_byte + 1] in (b"--", b"++"):
                parts[-2] += " "

    def _cell_assignment(self, node: Node, parts: list[str]) -> None:
        """Octave refuses A{1, :} = x where it would enlarge A. It then means A(1, :) = {x}."""
        if node.type != "assignment":
            return
        target = node.children[0]
        index = target.children[-1] if target.type == "field_expression" else target
        brace = child(index, "{") if index.type == "function_call" else None
        if brace and any(argument.type == "spread_operator" for argument in arguments(index)):
            name = self._source[target.start_byte : brace.start_byte].decode()
            inside = self._source[brace.end_byte : target.end_byte - 1].decode()
            as_cell = without_comments(f"{name}({inside})").replace("\n", ";")
            parts[-1] += f"; try, {parts[0]} = {_VALUE}; catch, {as_cell} = {{{_VALUE}}}; end"
            parts[0] = _VALUE

    def _call(self, node: Node, parts: list[str]) -> None:
        """Send the calls that Octave's function would misread to a function of ours."""
        if node.type == "arguments":
            for k, part in enumerate(node.children):
                if part.type == "=":  # f(Name=value)
                    parts[k - 1 : k + 1] = [f"'{parts[k - 1]}'", ","]
        name = callee(node)
        if name is None or name in self._taken:
            return
        given = arguments(node)
        outputs = _outputs(node)
        opening = parts.index("(")
        if name in ("round", "cov") and len(given) > 1:
            parts[0] = f"matbridge_{name}"
        elif name == "double" and any(map(self._strings.is_string, given)):
            parts[0] = "str2double"
        elif name == "ismember" and outputs > 1:
            parts[0] = "matbridge_ismember"
        elif name in _SET_OPERATIONS and outputs > 1:
            parts[0] = "matbridge_set_operation"
            parts[opening] = f"('{name}', "
        elif name in _REDUCTIONS and _has_new_option(given, _REDUCTIONS[name]):
            parts[0] = "matbridge_reduce"
            parts[opening] = f"('{name}', "

    def _string_operation(self, node: Node, parts: list[str]) -> None:
        if node.type in ("binary_operator", "comparison_operator"):
            self._string_operator(node, parts)
        elif node.type == "string" and is_literal(node) and "\\" in text_of(node):
            # A backslash is an ordinary character in MATLAB, as in Octave's single quotes.
            content = text_of(node)[1:-1].replace('""', '"').replace("'", "''")
            parts[:] = [f"'{content}'", *[""] * (len(parts) - 1)]
        elif node.type == "matrix" and self._strings.is_string(node):
            self._ambiguous(node)
            parts[0] = "matbridge_text(["
            parts[-1] = "])"
        elif node.type == "assignment":
            target = node.children[0]
            if (name := indexed_name(target)) in self._strings.names:
                parts[0] = f"{name} = matbridge_strings({name}); {parts[0]}"
        elif node.type == "for_statement" and (iterator := child(node, "iterator")):
            variable, values = operands(iterator)
            if self._strings.is_string(values):
                header = node.children.index(child(node, ")") or iterator)
                parts[header] += f", {text_of(variable)} = matbridge_text({text_of(variable)});"
        elif node.type == "switch_statement":
            value, *cases = operands(node)
            if any(is_literal(label) for case in cases for label in operands(case)[:1]):
                position = node.children.index(value)
                parts[position] = f" matbridge_text({parts[position]})"

    def _string_operator(self, node: Node, parts: list[str]) -> None:
        functions = {"+": "matbridge_plus", "==": "matbridge_equal", "~=": "~matbridge_equal"}
        for k, operator in enumerate(node.children):
            if operator.type in functions and any(map(self._strings.is_string, operands(node))):
                parts[k] = ","
                parts[0] = f"{functions[operator.type]}({parts[0]}"
                parts[-1] += ")"

    def _as_needed(self, node: Node, text: str) -> str:
        """Give a value the form that its use needs: characters, or a cell array of strings."""
        if not node.is_named or is_assigned(node):
            return text
        if (name := indexed_name(node)) in self._strings.names and name is not None:
            self._ambiguous(node)
            text = f"matbridge_text(matbridge_strings({name}){text.removeprefix(name)})"
        parent = node.parent
        if parent and parent.type == "row" and (matrix := parent.parent):
            is_array = matrix.type == "matrix" and self._strings.is_string(matrix)
            return f"matbridge_strings({text})" if is_array and node in operands(parent) else text
        call = call_around(node)
        function = callee(call) if call else None
        is_iterated = parent is not None and parent.type == "iterator"
        if not (function or is_iterated) or function in self._taken:
            return text
        if is_iterated and self._strings.is_string(node):
            return f"matbridge_strings({text})"
        if function in _MEASURES and self._strings.is_string(node):
            self._ambiguous(node)
            return f"matbridge_strings({text})"
        if function == "struct" and call and node in arguments(call)[1::2]:
            # A bare cell array would make an array of structs.
            return f"{{({text})}}" if self._strings.is_string(node) else text
        if function in FORMATTING and not is_literal(node) and self._strings.is_string(node):
            return f"matbridge_strings({text}){{:}}"
        return text

    def _ambiguous(self, node: Node) -> None:
        self.ambiguous_lines.append(node.start_point.row + 1)


def _outputs(call: Node) -> int:
    parent = call.parent
    if parent and parent.type == "assignment" and parent.children[0].type == "multioutput_variable":
        return len(operands(parent.children[0]))
    return 1


def _has_new_option(given: list[Node], position: int) -> bool:
    """Tell whether a reduction has several dimensions, or an option that Octave lacks."""
    several = any(node.type in ("matrix", "range") for node in given[position : position + 1])
    return several or any(_REDUCTION_OPTION.fullmatch(text_of(node)) for node in given[1:])
