"""An objective as a weighted sum of terms, written like `fuel + 40*loss`."""

import math
import re
from collections.abc import Collection
from typing import Annotated, Any

from pydantic import AfterValidator, model_validator

from matbridge.errors import suggest
from matbridge.files.models import SpecModel

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
# A weight may stand before the name, after it, or as a divisor, as in loss/100.
_TERM = re.compile(
    rf"(?:(?P<before>{_NUMBER})\s*(?:\.?\*|[·×])?\s*)?(?P<name>[a-z][\w\- ]*?)"
    rf"(?:\s*(?:\.?\*|[·×])\s*(?P<after>{_NUMBER}))?(?:\s*\.?/\s*(?P<divisor>{_NUMBER}))?"
)


def parse_sum(text: str) -> dict[str, float]:
    """Return the weight of each term by its name. Raise a ValueError if the text is no such sum."""
    weights: dict[str, float] = {}
    for part in re.split(r"(?<![0-9.]e)\+", text.lower()):
        term = _TERM.fullmatch(part.strip())
        weight = _weight(term) if term else 0
        if not term or not 0 < weight < math.inf:
            raise ValueError(
                f"'{text}' is no sum with positive weights. Write like fuel + 40*loss."
            )
        name = re.sub("[- ]", "_", term["name"])
        weights[name] = weights.get(name, 0) + weight
    return weights


def _weight(term: re.Match[str]) -> float:
    before, after, divisor = (float(term[key] or 1) for key in ("before", "after", "divisor"))
    return before * after / divisor if divisor else 0


def _canonical_text(text: str) -> str:
    terms = parse_sum(text).items()
    return " + ".join(
        name if w == 1 else f"{repr(w).removesuffix('.0')}*{name}" for name, w in terms
    )


class WeightedSum(SpecModel):
    """An entry of `objectives`, without the keys that kinds add to it."""

    sum: Annotated[str, AfterValidator(_canonical_text)]
    """A sum of terms with positive weights, such as fuel + 40*loss."""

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
        return parse_sum(self.sum)

    def require_terms(self, known: Collection[str]) -> None:
        for name in self.weights:
            if name not in known:
                raise ValueError(f"'{name}' is no term of an objective. {suggest(name, known)}")
