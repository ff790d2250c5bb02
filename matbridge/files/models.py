"""The base class and the field types of the pydantic models that describe the YAML files.

The types accept the forms that people commonly write. An error names the file, the line and the
remedy.
"""

import re
from typing import Annotated, Any, TypeVar

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    ValidationError,
    WithJsonSchema,
    model_validator,
)
from pydantic_core import ErrorDetails, PydanticCustomError

from matbridge.errors import suggest
from matbridge.files.yaml_reader import Document, MaybeThousands

FORMAT_VERSION = 3
MAX_RANGE = 100_000
_RANGE = re.compile(r"([0-9]+)\s*(?:-|–|\.\.|:)\s*([0-9]+)")


class SpecModel(BaseModel):
    """A section of a YAML file. It cannot be changed, and it refuses unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _check_keys(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        if "version" in cls.model_fields:
            _check_version(data.get("version", FORMAT_VERSION))
        for key in data:
            if key not in cls.model_fields and cls.model_config["extra"] == "forbid":
                remedy = suggest(key, cls.model_fields)
                if str(key).isdigit():
                    remedy = "If it is the tail of a number, write a decimal point, not a comma."
                raise key_error(key, f"unknown key. {remedy}")
        return data


def key_error(key: str, message: str) -> PydanticCustomError:
    """Return an error that a model's validator can raise to point at one of the model's keys."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


def _check_version(version: Any) -> None:
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        message = (
            f"this matbridge reads format versions 1 to {FORMAT_VERSION}, not {version}. "
            "Upgrade matbridge, or correct the number."
        )
        raise key_error("version", message)


def _refuse_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}. Write a number.")
    return value.replace("−", "-") if isinstance(value, str) else value


def _refuse_maybe_thousands(value: Any) -> Any:
    if isinstance(value, MaybeThousands):
        raise ValueError(f"{value:.3f} can be read two ways. Write {value:g} or {value:g}000.")
    return value


def _check_order(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the bounds are reversed. Write [{pair[1]:g}, {pair[0]:g}].")
    return pair


def _check_pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("expected two numbers. Write [lower, upper], with decimal points.")
    return value


def as_list(value: Any) -> Any:
    """Accept a single value, or `a, b` without brackets, where a list is expected."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return list(value) if isinstance(value, list | tuple | range) else [value]


def as_intervals(value: Any) -> Any:
    """Accept one interval without the outer brackets, where a list of intervals is expected."""
    bare = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if bare else value


def _expand_ranges(value: Any) -> list[int] | None:
    """Return the distinct numbers of a selection such as [1, 4] or 1-5, or None for `all`."""
    if value is None or str(value).strip().lower() in ("all", "['all']"):
        return None
    numbers: list[int] = []
    for item in as_list(value):
        text = str(int(item) if isinstance(item, float) and item.is_integer() else item).strip()
        span = _RANGE.fullmatch(text)
        if not span and not text.isdecimal():
            raise ValueError(f"'{text}' is not a whole number. Write 3, [1, 4], 1-5 or all.")
        first = int(span[1] if span else text)
        last = int(span[2] if span else text)
        if first > last:
            raise ValueError(f"the range {text} is reversed. Write {last}-{first}.")
        if len(numbers) + last - first >= MAX_RANGE:
            raise ValueError(f"more than {MAX_RANGE:,} numbers. Shorten the range.")
        numbers.extend(range(first, last + 1))
    if not numbers:
        raise ValueError("the list is empty. Name at least one, or write all.")
    return list(dict.fromkeys(numbers))


def _lower_case(value: Any) -> Any:
    return value.strip().lower().replace("-", "_") if isinstance(value, str) else value


def _as_text(value: Any) -> Any:
    return str(value) if isinstance(value, int | float) or hasattr(value, "__fspath__") else value


def _text_keys(value: Any) -> Any:
    return {str(key): item for key, item in value.items()} if isinstance(value, dict) else value


_WHOLE_OR_RANGE = {"type": ["integer", "string"]}
# AnyCase accepts a word in upper or lower case. TextKeys accepts numbers as the keys of a mapping.
AnyCase = BeforeValidator(_lower_case)
TextKeys = BeforeValidator(_text_keys)
Text = Annotated[str, BeforeValidator(_as_text)]
Number = Annotated[float, BeforeValidator(_refuse_boolean)]
Whole = Annotated[int, BeforeValidator(_refuse_boolean), BeforeValidator(_refuse_maybe_thousands)]
Seed = Annotated[Whole, Field(ge=0, lt=2**128)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Bounds = Annotated[
    tuple[Number, Number], BeforeValidator(_check_pair), AfterValidator(_check_order)
]
# A selection is a list of whole numbers, which may be written with ranges. None means `all`.
Selection = Annotated[
    list[int] | None,
    BeforeValidator(_expand_ranges),
    WithJsonSchema({"anyOf": [_WHOLE_OR_RANGE, {"type": "array", "items": _WHOLE_OR_RANGE}]}),
]

ModelT = TypeVar("ModelT", bound=BaseModel)


def validate(model: type[ModelT], document: Document) -> ModelT:
    """Return the document as a model, or raise an InputError for its first fault."""
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        first = error.errors()[0]
        key_path = first["loc"]
        if first["type"] == "key":
            key_path += (first["ctx"]["key"],)
        raise document.error(key_path, _explain(first)) from None


def _explain(error: ErrorDetails) -> str:
    """Reword an error of pydantic for the user, and add a remedy."""
    given = error["input"]
    context = error.get("ctx", {})
    shown = "nothing" if given is None else repr(given)[:60]
    match error["type"]:
        case "key":
            return error["msg"]
        case "value_error":
            return str(context["error"])
        case "missing":
            return "this key is missing. Add it."
        case "literal_error":
            choices = re.findall(r"'([^']*)'", str(context.get("expected", "")))
            return f"{shown} is not known. {suggest(given, choices)}"
        case "model_type":
            return f"expected 'key: value' pairs, not {shown}. See docs/yaml.md."
    expected = error["msg"].replace("Input should be", "expected").partition(", unable")[0]
    remedy = "Correct the value."
    if isinstance(given, str) and re.fullmatch(r"[-0-9.]+[, ][0-9, ]+", given):
        remedy = "Write numbers with a decimal point and without thousands separators."
    return f"{expected}, not {shown}. {remedy}"
