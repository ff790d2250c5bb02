"""Statements that do the work of MATLAB's `arguments` blocks, which Octave skips."""

from collections.abc import Callable

from tree_sitter import Node

from matbridge.bridge.m_source import child, operands, text_of

Translate = Callable[[Node], str]


def _blocks(function: Node) -> list[Node]:
    return [node for node in function.children if node.type == "arguments_statement"]


def _has_attribute(block: Node, name: str) -> bool:
    attributes = child(block, "attributes")
    return attributes is not None and name in text_of(attributes)


def _declarations(block: Node) -> list[Node]:
    return [node for node in block.children if node.type == "property"]


def _name(declaration: Node) -> str:
    return "".join(text_of(declaration.children[0]).split())


def declared_class(declaration: Node) -> str:
    """Return the class that a declaration names, such as "double", or "" if it names none."""
    kinds = ("identifier", "property_name")
    return next((text_of(node) for node in declaration.children[1:] if node.type in kinds), "")


def _name_value_arguments(function: Node) -> list[str]:
    """Return the name-value arguments, each as struct.field."""
    names = [_name(node) for block in _blocks(function) for node in _declarations(block)]
    return [name for name in names if "." in name]


def _name_list(options: list[str]) -> str:
    """Return the code {'a', 'b'} for the name-value arguments s.a and s.b."""
    return "{" + ", ".join(f"'{option.partition('.')[2]}'" for option in options) + "}"


def translated_inputs(inputs: Node, function: Node) -> str | None:
    """Return the list of inputs with varargin in place of the structs of name-value arguments."""
    structs = {option.partition(".")[0] for option in _name_value_arguments(function)}
    if not structs:
        return None
    names = [text_of(node) for node in operands(inputs) if text_of(node) not in structs]
    continued = "...\n" * text_of(inputs).count("\n")
    return f"({continued}{', '.join([*names, 'varargin'])})"


def translated_block(block: Node, function: Node, translate: Translate) -> str:
    """Return the statements that replace a block. Each stays on the line of its declaration."""
    lines = text_of(block).count("\n")
    if _has_attribute(block, "Output") and child(function, "end"):
        return "\n" * lines
    if feature := _unsupported_feature(block):
        return f"error('Octave lacks {feature}');" + "\n" * lines
    if _has_attribute(block, "Repeating"):
        return "\n" * lines
    code = ""
    for declaration in _declarations(block):
        code += "\n" * (declaration.start_point.row - block.start_point.row - code.count("\n"))
        code += _input_statements(declaration, _name_value_arguments(function), translate)
    return code + "\n" * (lines - code.count("\n"))


def output_conversions(function: Node) -> str:
    """Return the statements that give the outputs their declared class and size on return."""
    blocks = [block for block in _blocks(function) if _has_attribute(block, "Output")]
    outputs = [declaration for block in blocks for declaration in _declarations(block)]
    return "".join(f"if exist('{_name(out)}', 'var'), {_conversion(out)} end, " for out in outputs)


def _unsupported_feature(block: Node) -> str | None:
    """Name a feature of the block that cannot be translated, with the remedy, if there is one."""
    if child(block, "class_property"):
        return "arguments that are the properties of a class. Declare each one as opts.Name."
    if _has_attribute(block, "Output"):
        return "arguments (Output) in a function without an end. Close each function with end."
    if _has_attribute(block, "Repeating") and any(
        _name(node) != "varargin" or child(node, "dimensions") for node in _declarations(block)
    ):
        return "arguments (Repeating). Take varargin, and remove this block."
    return None


def _input_statements(declaration: Node, options: list[str], translate: Translate) -> str:
    """Return the statements that give one input its default, convert it and validate it."""
    name = _name(declaration)
    if name == "~":
        return ""
    struct, _, field = name.partition(".")
    given = f"isfield({struct}, '{field}')" if field else f"exist('{name}', 'var')"
    code = ""
    all_names = _name_list(options)
    siblings = [option for option in options if option.startswith(f"{struct}.")]
    if field and name == siblings[0]:
        code += f"{struct} = matbridge_name_value(varargin, {all_names}, {_name_list(siblings)}); "
    if default := child(declaration, "default_value"):
        if options and not field:
            code += (
                f"if {given} && ischar({name}) && any(strcmpi({name}, {all_names})), "
                f"error('Octave cannot leave out {name} before a name-value argument. "
                "Give it a value in the call.'); end, "
            )
        code += f"if ~{given}, {name} {translate(default)}; end, "
    checks = _conversion(declaration)
    if validators := child(declaration, "validation_functions"):
        for validator in operands(validators):
            function = text_of(validator).partition("(")[0].strip()
            call = f"{function}({name})" if validator.type == "identifier" else translate(validator)
            # Octave lacks some of MATLAB's validators. They only refuse values, and change none.
            checks += f" if exist('{function}'), {call}; end,"
    return f"{code}if {given}, {checks} end, "


def _conversion(declaration: Node) -> str:
    """Return the statement that gives an argument its declared class and size."""
    name = _name(declaration)
    dimensions = child(declaration, "dimensions")
    sizes = " ".join(map(text_of, operands(dimensions))).replace(":", "NaN") if dimensions else ""
    class_name = declared_class(declaration)
    return f"{name} = matbridge_argument({name}, '{name}', [{sizes}], '{class_name}');"
