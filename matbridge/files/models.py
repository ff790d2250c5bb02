"""The base of the YAML models: forgiving forms, and errors with file, line and remedy."""

import re
from collections.abc import Callable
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
    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, use_attribute_docstrings=True
    )

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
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
    """An error from a model's own validator that points at one of its keys."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


def _check_version(version: Any) -> None:
    if str(version) not in map(str, range(1, FORMAT_VERSION + 1)):
        message = (
            f"this matbridge reads format versions 1 to {FORMAT_VERSION}, not {version}. "
            "Upgrade matbridge, or correct the number."
        )
        raise key_error("version", message)


def _no_booleans(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {str(value).lower()}. Write a number.")
    return value.replace("−", "-") if isinstance(value, str) else value


def _unambiguous(value: Any) -> Any:
    if isinstance(value, MaybeThousands):
        raise ValueError(f"{value:.3f} can be read two ways. Write {value:g} or {value:g}000.")
    return value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"the bounds are reversed. Write [{pair[1]:g}, {pair[0]:g}].")
    return pair


def _pair(value: Any) -> Any:
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("expected two numbers. Write [lower, upper], with decimal points.")
    return value


def as_list(value: Any) -> Any:
    """One value, or `a, b` without brackets, where a list is expected."""
    if isinstance(value, str):
        return [part.strip() for part in value.split(",")]
    return list(value) if isinstance(value, list | tuple | range) else [value]


def as_intervals(value: Any) -> Any:
    """Accept one interval without the outer brackets, where a list of intervals is expected."""
    bare = isinstance(value, list | tuple) and value and not isinstance(value[0], list | tuple)
    return [value] if bare else value


def _expand_ranges(value: Any) -> list[int] | None:
    if value is None or str(value).strip().lower() in ("all", "['all']"):
        return None
    numbers: list[int] = []
    for item in as_list(value):
        text = str(int(item) if isinstance(item, float) and item.is_integer() else item).strip()
        span = _RANGE.fullmatch(text)
        if not span and not text.isdecimal():
            raise ValueError(f"'{text}' is not a whole number. Write 3, [1, 4], 1-5 or all.")
        first, last = (int(span[1]), int(span[2])) if span else (int(text), int(text))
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
AnyCase = BeforeValidator(_lower_case)
TextKeys = BeforeValidator(_text_keys)
Text = Annotated[str, BeforeValidator(_as_text)]
Number = Annotated[float, BeforeValidator(_no_booleans)]
Whole = Annotated[int, BeforeValidator(_no_booleans), BeforeValidator(_unambiguous)]
Seed = Annotated[Whole, Field(ge=0, lt=2**128)]
Positive = Annotated[Number, Field(gt=0)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Bounds = Annotated[tuple[Number, Number], BeforeValidator(_pair), AfterValidator(_ordered)]
# None stands for `all`.
Selection = Annotated[
    list[int] | None,
    BeforeValidator(_expand_ranges),
    WithJsonSchema({"anyOf": [_WHOLE_OR_RANGE, {"type": "array", "items": _WHOLE_OR_RANGE}]}),
]

M = TypeVar("M", bound=BaseModel)


def validate(model: type[M], document: Document) -> M:
    try:
        return model.model_validate(document.data)
    except ValidationError as error:
        first = error.errors()[0]
        place = first["loc"] + ((first["ctx"]["key"],) if first["type"] == "key" else ())
        raise document.error(place, _explain(first)) from None


def _explain(error: ErrorDetails) -> str:
    given = error["input"]
    context = error.get("ctx", {})
    shown = "nothing" if given is None else repr(given)[:60]
    choices = re.findall(r"'([^']*)'", str(context.get("expected", "")))
    wordings: dict[str, Callable[[], str]] = {
        "key": lambda: error["msg"],
        "value_error": lambda: str(context["error"]),
        "missing": lambda: "this key is missing. Add it.",
        "literal_error": lambda: f"{shown} is not known. {suggest(given, choices)}",
        "model_type": lambda: f"expected 'key: value' pairs, not {shown}. See docs/yaml.md.",
    }
    if error["type"] in wordings:
        return wordings[error["type"]]()
    expected = error["msg"].replace("Input should be", "expected").partition(", unable")[0]
    remedy = "Correct the value."
    if isinstance(given, str) and re.fullmatch(r"[-0-9.]+[, ][0-9, ]+", given):
        remedy = "Write numbers with a decimal point and without thousands separators."
    return f"{expected}, not {shown}. {remedy}"
