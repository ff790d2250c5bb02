"""An objective as a weighted sum of terms, written like `fuel + 40*loss` or `max(loss) - capacity`.

A summand is a term, or a risk measure of a plain sum of terms over the states.
"""

import math
import re
from collections.abc import Collection
from typing import Annotated, Any, NamedTuple

from pydantic import AfterValidator, model_validator

from matbridge.errors import suggest
from matbridge.files.models import SpecModel

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
# A weight may stand before the name, after it, or as a divisor, as in loss/100.
_SUMMAND = re.compile(
    rf"(?:(?P<before>{_NUMBER})\s*(?:\.?\*|[·×])?\s*)?(?P<name>[a-z][\w\- ]*?)"
    rf"\s*(?:\((?P<argument>.*)\))?"
    rf"(?:\s*(?:\.?\*|[·×])\s*(?P<after>{_NUMBER}))?(?:\s*\.?/\s*(?P<divisor>{_NUMBER}))?"
)
# This matches what to skip, such as brackets, and else a sign. A hyphen within a name is no sign,
# so that valve-point is one term.
_SIGN = re.compile(
    rf"\(.*?\)|(?<![\w.]){_NUMBER}|(?<=\w)-(?!{_NUMBER}\s*[*·×]\s*[a-z])(?=\w)|(?P<sign>[-+])"
)


class Risk(NamedTuple):
    """The summand max(terms) or cvar(terms, level)."""

    terms: dict[str, float]
    level: float
    """The confidence level of the conditional value at risk. For the maximum it is 1."""

    def __str__(self) -> str:
        terms = _as_text(self.terms)
        return f"max({terms})" if self.level == 1 else f"cvar({terms}, {_as_number(self.level)})"


def parse_sum(text: str) -> dict[str, float]:
    """Return the weight of each summand by its name. Raise a ValueError if the text is no sum."""
    weights: dict[str, float] = {}
    for sign, part in _signed_parts(text.lower().replace("−", " - ")):
        summand = _SUMMAND.fullmatch(part)
        weight = sign * _weight(summand) if summand else 0
        if not summand or not 0 < abs(weight) < math.inf:
            raise ValueError(f"'{text}' is no sum of weighted terms. Write like fuel + 40*loss.")
        name = re.sub("[- ]", "_", summand["name"])
        if summand["argument"] is not None:
            name = str(_parse_risk(name, summand["argument"]))
        weights[name] = weights.get(name, 0) + weight
    for name, weight in weights.items():
        if not weight:
            raise ValueError(f"{name} cancels itself in '{text}'. Remove it.")
    return weights


def _signed_parts(text: str) -> list[tuple[int, str]]:
    """Split a sum at its signs. The first summand, or one after a plus, may have a minus."""
    signs = [found for found in _SIGN.finditer(text) if found["sign"]]
    starts = [0, *(found.end() for found in signs)]
    ends = [*(found.start() for found in signs), len(text)]
    factors = [1, *(-1 if found["sign"] == "-" else 1 for found in signs)]
    texts = [text[start:end].strip() for start, end in zip(starts, ends, strict=True)]
    following = [*factors[1:], 1]
    parts = zip(factors, texts, following, strict=True)
    return [(sign, part) for sign, part, after in parts if part or (sign, after) != (1, -1)]


def _weight(summand: re.Match[str]) -> float:
    before, after, divisor = (float(summand[key] or 1) for key in ("before", "after", "divisor"))
    return before * after / divisor if divisor else 0


def _parse_risk(function: str, argument: str) -> Risk:
    terms, comma, level = argument.partition(",")
    if function not in ("max", "cvar") or bool(comma) != (function == "cvar") or "(" in argument:
        raise ValueError(
            f"{function}({argument}) is not known. Over the states, an objective can take "
            "max(loss) or cvar(loss, 0.95), where a plain sum may stand for loss."
        )
    if comma and not (re.fullmatch(_NUMBER, level.strip()) and float(level) < 1):
        raise ValueError(
            f"the level of cvar({argument}) must be from 0 to below 1. Write like 0.95."
        )
    return Risk(parse_sum(terms), float(level) if comma else 1)


def as_risk(summand: str) -> Risk | None:
    """Return the risk measure that a name from `parse_sum` stands for, or None for a term."""
    function, bracket, argument = summand.partition("(")
    return _parse_risk(function, argument[:-1]) if bracket else None


def _as_number(value: float) -> str:
    return repr(value).removesuffix(".0")


def _as_text(weights: dict[str, float]) -> str:
    text = ""
    for name, weight in weights.items():
        factor = "" if abs(weight) == 1 else f"{_as_number(abs(weight))}*"
        text += f" {'-' if weight < 0 else '+'} {factor}{name}"
    return text[3:] if text[1] == "+" else f"-{text[3:]}"


def _canonical_text(text: str) -> str:
    return _as_text(parse_sum(text))


class WeightedSum(SpecModel):
    """An entry of `objectives`, without the keys that kinds add to it."""

    sum: Annotated[str, AfterValidator(_canonical_text)]
    """A weighted sum of terms, such as fuel + 40*loss, -capacity or cvar(loss, 0.95)."""

    @model_validator(mode="before")
    @classmethod
    def _bare_sum(cls, data: Any) -> Any:
        return {"sum": data} if isinstance(data, str) else data

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        keys = handler(schema)
        handler.resolve_ref_schema(keys).pop("required", None)  # The sum may be inherited.
        return {"anyOf": [{"type": "string"}, keys]}

    @property
    def weights(self) -> dict[str, float]:
        """Return the weight of each summand, by a name such as "loss" or "max(loss)"."""
        return parse_sum(self.sum)

    @property
    def term_names(self) -> list[str]:
        """Return the names of all its terms, also of those inside a risk measure."""
        parts = (risk.terms if (risk := as_risk(name)) else [name] for name in self.weights)
        return list(dict.fromkeys(name for names in parts for name in names))

    def require_terms(self, known: Collection[str]) -> None:
        for name in self.term_names:
            if name in known:
                continue
            remedy = suggest(name, known)
            for position in (k for k, character in enumerate(name) if character == "_"):
                left = name[:position]
                right = name[position + 1 :]
                if left in known and right in known:
                    remedy = f"To subtract, write {left} - {right}, with spaces."
            raise ValueError(f"'{name}' is no term of an objective. {remedy}")
