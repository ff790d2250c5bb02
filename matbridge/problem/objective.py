"""An objective is a weighted sum of terms, written like `fuel + 40*loss`."""

import math
import re
from collections.abc import Collection
from typing import Annotated, Any, Self

from pydantic import AfterValidator, model_validator

from matbridge.errors import suggest
from matbridge.files.models import NonNegative, SpecModel
from matbridge.problem.terms.term_kinds import TERM_KINDS

_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[-+]?[0-9]+)?"
# A weight may stand before the name, after it, or below it, as in loss/100.
_TERM = re.compile(
    rf"(?:(?P<before>{_NUMBER})\s*(?:\.?\*|[·×])?\s*)?(?P<name>[a-z][\w\- ]*?)"
    rf"(?:\s*(?:\.?\*|[·×])\s*(?P<after>{_NUMBER}))?(?:\s*\.?/\s*(?P<divisor>{_NUMBER}))?"
)


def parse_sum(text: str) -> dict[str, float]:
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


def _tidy(text: str) -> str:
    terms = parse_sum(text).items()
    return " + ".join(
        name if w == 1 else f"{repr(w).removesuffix('.0')}*{name}" for name, w in terms
    )


class Objective(SpecModel):
    sum: Annotated[str, AfterValidator(_tidy)]
    """Of terms such as fuel and loss, with positive weights."""
    zones: bool = False
    """Whether the generators' prohibited zones apply."""
    overload: NonNegative = 0
    """A flat penalty for each branch above its rating, beside the squared one."""
    _over_hours: bool = False

    @model_validator(mode="before")
    @classmethod
    def _bare_sum(cls, data: Any) -> Any:
        return {"sum": data} if isinstance(data, str) else data

    @classmethod
    def __get_pydantic_json_schema__(cls, schema: Any, handler: Any) -> Any:
        keys = handler(schema)
        handler.resolve_ref_schema(keys).pop("required", None)  # the sum may be inherited
        return {"anyOf": [{"type": "string"}, keys]}

    @property
    def weights(self) -> dict[str, float]:
        return parse_sum(self.sum)

    @property
    def unit(self) -> str:
        """That of the first term, into which the weights convert the others."""
        name, weight = next(iter(self.weights.items()))
        unit = TERM_KINDS[name].unit if weight == 1 and name in TERM_KINDS else ""
        return unit.removesuffix("/h").replace("MW", "MWh") if self._over_hours else unit

    def over_hours(self) -> Self:
        summed = self.model_copy()
        summed._over_hours = True
        return summed

    def require_terms(self, known: Collection[str]) -> None:
        for name in self.weights:
            if name not in known:
                raise ValueError(f"'{name}' is no term of an objective. {suggest(name, known)}")
