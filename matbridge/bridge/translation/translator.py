"""Translating a user's MATLAB code, so that Octave gives MATLAB's results.

Every statement stays on its line, so the line numbers in Octave's errors fit the user's file. The
functions that the new code calls are in `octave/shims/translation`. docs/matlab.md lists the forms
that are translated.
"""

import re
from collections.abc import Collection
from functools import lru_cache
from typing import NamedTuple

from tree_sitter import Node

from matbridge.bridge.m_source import (
    arguments,
    callee,
    child,
    descendants,
    enclosing_call,
    is_assigned,
    is_plain_matrix,
    operands,
    parse,
    text_of,
    variables,
    without_comments,
    written_for_octave,
)
from matbridge.bridge.translation import arguments_block
from matbridge.bridge.translation.strings import (
    FORMATTING_FUNCTIONS,
    StringInference,
    indexed_name,
    is_string_literal,
)

# For each reduction, this is the position of its dimension argument, counted from 0.
_REDUCTIONS = dict.fromkeys(["sum", "prod", "mean", "median", "mode", "any", "all"], 1)
_REDUCTIONS |= dict.fromkeys(["max", "min", "std", "var"], 2)
_REDUCTION_OPTION = re.compile(r"""['"](all|linear|(omit|include)(nan|missing))['"]""", re.I)
_SET_OPERATIONS = {"unique", "union", "intersect", "setdiff", "setxor"}
_TEMPORARY = "matbridge_value"
_SIZE_FUNCTIONS = {"numel", "length", "size", "isempty", "isscalar"}


class Translation(NamedTuple):
    """The code of one .m file as Octave runs it."""

    text: str
    ambiguous_line: int | None
    """The first line whose strings would also have made sense with Octave's meaning."""


@lru_cache(maxsize=256)
def translate(source: str, user_functions: frozenset[str] = frozenset()) -> Translation:
    """Return the code for Octave. Calls of the `user_functions` stay as they are.

    In a file that was written for Octave, only the `arguments` blocks are translated.
    """
    has_block = re.search(r"^\s*arguments\b", without_comments(source), re.MULTILINE)
    for_octave = written_for_octave(source)
    if for_octave and not has_block:
        return Translation(source, None)
    translator = _Translator(source.encode(), user_functions, only_blocks=for_octave)
    return Translation(translator.translate_file(), min(translator.ambiguous_lines, default=None))


class _Translator:
    """A translator that rewrites the syntax tree from its leaves to its root.

    Each `_rewrite_` method is a rule. It gets a node, and the list `parts` with the translated text
    of each child. It may change that list in place.
    """

    def __init__(self, source: bytes, user_functions: Collection[str], only_blocks: bool) -> None:
        self._source = source
        self._root = parse(source)
        self._only_blocks = only_blocks
        definitions = (n for n in descendants(self._root) if n.type == "function_definition")
        names = (node.child_by_field_name("name") for node in definitions)
        self._user_functions = {*user_functions, *(text_of(name) for name in names if name)}
        self._functions: list[Node] = []
        self._enter_scope(self._root)
        self.ambiguous_lines: list[int] = []

    def _enter_scope(self, scope: Node) -> None:
        self._user_names = self._user_functions | variables(scope)
        self._strings = StringInference(scope)

    def translate_file(self) -> str:
        before = self._source[: self._root.start_byte].decode()
        return before + self._translate(self._root) + self._source[self._root.end_byte :].decode()

    def _translate(self, node: Node) -> str:
        if is_plain_matrix(node):
            return text_of(node)
        if node.type == "function_definition":
            return self._translate_function(node)
        if self._functions and (text := self._translate_arguments_block(node)) is not None:
            return text
        # A generated sum can have thousands of terms, which is too deep for recursion.
        chain = [node]
        while chain[-1].children and chain[-1].children[0].type == "binary_operator":
            chain.append(chain[-1].children[0])
        first: list[str] = []
        for link in reversed(chain):
            others = [self._translate(part) for part in link.children[len(first) :]]
            first = [self._apply_rules(link, first + others)]
        return first[0]

    def _apply_rules(self, node: Node, parts: list[str]) -> str:
        if self._only_blocks or node.has_error:
            return self._join(node, parts)
        self._rewrite_double_sign(node, parts)
        self._rewrite_cell_assignment(node, parts)
        self._rewrite_call(node, parts)
        self._rewrite_strings(node, parts)
        return self._convert_for_use(node, self._join(node, parts))

    def _join(self, node: Node, parts: list[str]) -> str:
        """Put the children's texts together, with the spaces that stood between the children."""
        pieces = []
        position = node.start_byte
        for part, text in zip(node.children, parts, strict=True):
            pieces += [self._source[position : part.start_byte].decode(), text]
            position = part.end_byte
        return "".join(pieces) + self._source[position : node.end_byte].decode()

    def _translate_function(self, node: Node) -> str:
        outer_scope = (self._user_names, self._strings)
        if not self._functions:  # A nested function shares the variables of its parent.
            self._enter_scope(node)
        self._functions.append(node)
        text = self._join(node, [self._translate(part) for part in node.children])
        self._functions.pop()
        self._user_names, self._strings = outer_scope
        return text

    def _translate_arguments_block(self, node: Node) -> str | None:
        """Translate a node that `arguments` blocks affect. Return None for any other node."""
        function = self._functions[-1]
        if node.type == "arguments_statement":
            return arguments_block.translated_block(node, function, self._translate)
        if node.type == "function_arguments":
            return arguments_block.translated_inputs(node, function)
        if node.type == "return_statement" or (node.type == "end" and node.parent == function):
            return arguments_block.output_conversions(function) + text_of(node)
        return None

    def _rewrite_double_sign(self, node: Node, parts: list[str]) -> None:
        """Separate the signs of --x and ++x. Both equal x in MATLAB, but Octave would change x."""
        if node.type in ("unary_operator", "binary_operator"):
            sign = node.children[-2]
            if self._source[sign.start_byte : sign.end_byte + 1] in (b"--", b"++"):
                parts[-2] += " "

    def _rewrite_cell_assignment(self, node: Node, parts: list[str]) -> None:
        """Fall back on A(1, :) = {x} if A{1, :} = x fails. In Octave, the latter cannot grow A."""
        if node.type != "assignment":
            return
        target = node.children[0]
        index = target.children[-1] if target.type == "field_expression" else target
        brace = child(index, "{") if index.type == "function_call" else None
        if brace and any(argument.type == "spread_operator" for argument in arguments(index)):
            name = self._source[target.start_byte : brace.start_byte].decode()
            inside = self._source[brace.end_byte : target.end_byte - 1].decode()
            as_cell = without_comments(f"{name}({inside})").replace("\n", ";")
            fallback = f"{as_cell} = {{{_TEMPORARY}}}"
            parts[-1] += f"; try, {parts[0]} = {_TEMPORARY}; catch, {fallback}; end"
            parts[0] = _TEMPORARY

    def _rewrite_call(self, node: Node, parts: list[str]) -> None:
        """Redirect a call to a shim if Octave's own function would behave differently."""
        if node.type == "arguments":
            for k, part in enumerate(node.children):
                if part.type == "=":  # f(Name=value) becomes f('Name', value).
                    parts[k - 1 : k + 1] = [f"'{parts[k - 1]}'", ","]
        name = callee(node)
        if name is None or name in self._user_names:
            return
        inputs = arguments(node)
        outputs = _output_count(node)
        opening = parts.index("(")
        if name in ("round", "cov") and len(inputs) > 1:
            parts[0] = f"matbridge_{name}"
        elif name == "double" and any(map(self._strings.is_string, inputs)):
            parts[0] = "str2double"
        elif name == "strcat" and any(map(self._strings.is_string, inputs)):
            parts[0] = "matbridge_strcat"
        elif name == "ismember" and outputs > 1:
            parts[0] = "matbridge_ismember"
        elif name in _SET_OPERATIONS and outputs > 1:
            parts[0] = "matbridge_set_operation"
            parts[opening] = f"('{name}', "
        elif name in _REDUCTIONS and _has_unsupported_option(inputs, _REDUCTIONS[name]):
            parts[0] = "matbridge_reduce"
            parts[opening] = f"('{name}', "

    def _rewrite_strings(self, node: Node, parts: list[str]) -> None:
        """Give strings MATLAB's meaning in operators, literals, arrays and statements."""
        if node.type in ("binary_operator", "comparison_operator"):
            self._rewrite_string_operator(node, parts)
        elif node.type == "string" and is_string_literal(node) and "\\" in text_of(node):
            # A backslash is an ordinary character in MATLAB, as in Octave's single quotes.
            content = text_of(node)[1:-1].replace('""', '"').replace("'", "''")
            parts[:] = [f"'{content}'"] + ["" for _ in parts[1:]]
        elif node.type == "matrix" and self._strings.is_string(node):
            self._mark_ambiguous(node)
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
            if any(is_string_literal(label) for case in cases for label in operands(case)[:1]):
                position = node.children.index(value)
                parts[position] = f" matbridge_text({parts[position]})"

    def _rewrite_string_operator(self, node: Node, parts: list[str]) -> None:
        functions = {"+": "matbridge_plus", "==": "matbridge_equal", "~=": "~matbridge_equal"}
        for k, operator in enumerate(node.children):
            if operator.type in functions and any(map(self._strings.is_string, operands(node))):
                parts[k] = ","
                parts[0] = f"{functions[operator.type]}({parts[0]}"
                parts[-1] += ")"

    def _convert_for_use(self, node: Node, text: str) -> str:
        """Convert a string to the form that its use needs: characters, or a cell array."""
        if not node.is_named or is_assigned(node):
            return text
        if (name := indexed_name(node)) in self._strings.names and name is not None:
            self._mark_ambiguous(node)
            text = f"matbridge_text(matbridge_strings({name}){text.removeprefix(name)})"
        parent = node.parent
        if parent and parent.type == "row" and (matrix := parent.parent):
            is_array = matrix.type == "matrix" and self._strings.is_string(matrix)
            return f"matbridge_strings({text})" if is_array and node in operands(parent) else text
        call = enclosing_call(node)
        function = callee(call) if call else None
        is_iterated = parent is not None and parent.type == "iterator"
        if not (function or is_iterated) or function in self._user_names:
            return text
        if is_iterated and self._strings.is_string(node):
            return f"matbridge_strings({text})"
        if function in _SIZE_FUNCTIONS and self._strings.is_string(node):
            self._mark_ambiguous(node)
            return f"matbridge_strings({text})"
        if function == "struct" and call and node in arguments(call)[1::2]:
            # A bare cell array would make an array of structs.
            return f"{{({text})}}" if self._strings.is_string(node) else text
        is_formatted = function in FORMATTING_FUNCTIONS and not is_string_literal(node)
        if is_formatted and self._strings.is_string(node):
            return f"matbridge_strings({text}){{:}}"
        return text

    def _mark_ambiguous(self, node: Node) -> None:
        self.ambiguous_lines.append(node.start_point.row + 1)


def _output_count(call: Node) -> int:
    parent = call.parent
    if parent and parent.type == "assignment" and parent.children[0].type == "multioutput_variable":
        return len(operands(parent.children[0]))
    return 1


def _has_unsupported_option(inputs: list[Node], position: int) -> bool:
    """Tell whether a reduction has several dimensions, or an option that Octave lacks."""
    several = any(node.type in ("matrix", "range") for node in inputs[position : position + 1])
    return several or any(_REDUCTION_OPTION.fullmatch(text_of(node)) for node in inputs[1:])
