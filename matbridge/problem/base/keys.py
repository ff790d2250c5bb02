"""The YAML keys that all kinds share, and the errors that point at a key.

A class whose name ends in Spec, here and in the kinds, is a pydantic model of some YAML keys. The
docstrings of its fields are the descriptions that `matbridge schema` gives to editors.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import (
    PlainSerializer,
    ValidatorFunctionWrapHandler,
    WithJsonSchema,
    WrapValidator,
    model_validator,
)

from matbridge.errors import InputError
from matbridge.files.models import Bounds, Number, Positive, SpecModel, Text, key_error
from matbridge.files.text import find_file, shipped_folder
from matbridge.files.yaml_reader import Document, KeyPath
from matbridge.grid import columns as c

# No voltage, ratio or emergency rating is this many times its nominal value.
IMPLAUSIBLE_FACTOR = 3
# A round number such as 100 or 999 can stand for no upper limit, but 105 or 110 cannot.
_UPPER_PER_CENT = (100, 150)
_WIDEST_DEVIATION = 20


class QuadraticCostSpec(SpecModel):
    """The cost is a + bP + cP² in $/h, with P in MW."""

    a: Number = 0
    b: Number = 0
    c: Number = 0

    def gencost_row(self) -> tuple[float, ...]:
        return c.POLYNOMIAL, 0, 0, 3, self.c, self.b, self.a


def _number_or_column(value: Any, as_number: ValidatorFunctionWrapHandler) -> Any:
    is_name = isinstance(value, str) and value.strip()[:1].isalpha()
    return value.strip() if is_name else as_number(value)


# This is a number, or the name of a column of the profile.
NumberOrColumn = Annotated[
    Number,
    WrapValidator(_number_or_column),
    PlainSerializer(lambda value: value),
    WithJsonSchema({"type": ["number", "string"]}),
]


class GeneratorCostSpec(QuadraticCostSpec):
    """The cost is a + bP + cP² in $/h, with P in MW. A coefficient may name a profile's column."""

    a: NumberOrColumn = 0
    b: NumberOrColumn = 0
    c: NumberOrColumn = 0

    @property
    def columns(self) -> dict[str, str]:
        """Return the name of the column of each coefficient that has one."""
        return {key: value for key, value in self if isinstance(value, str)}

    def gencost_row(self) -> tuple[float, ...]:
        """Return the row with 0 for each coefficient that comes from a column."""
        return tuple(0 if isinstance(value, str) else value for value in super().gencost_row())


class BaseGeneratorSpec(SpecModel):
    """An entry of `generators`, without the keys that kinds add to it."""

    new: bool = False
    """If true, the generator is added to the case, and its bus becomes a PV bus."""
    p: Bounds | None = None
    """The limits in MW."""
    q: Bounds | None = None
    """The limits in MVAr."""
    cost: GeneratorCostSpec | None = None
    available: Text | None = None
    """The column of the profile, or else of the scenario file, that caps the output, in MW."""
    scale: Positive = 1
    """A factor on that column."""

    @model_validator(mode="after")
    def _check_required_keys(self) -> Self:
        if self.new and not (self.p and self.q and self.gencost_row()):
            raise key_error("new", "a new generator needs p, q and cost. Add them.")
        if self.scale != 1 and not self.available:
            raise key_error("scale", "it scales the 'available' column. Name one, or remove it.")
        return self

    def gencost_row(self) -> tuple[float, ...]:
        """Return the first columns of the row that replaces the case's gencost, or () to keep it.

        A kind whose keys replace the generator's cost overrides this.
        """
        return self.cost.gencost_row() if self.cost else ()


class BasePenaltySpec(SpecModel):
    """The keys of `penalty` that several constraints share."""

    slack: Positive = 100
    voltage: Positive = 100_000
    reactive: Positive = 100
    branch: Positive = 100
    per_unit: bool = False
    """If true, MW, MVAr and MVA are divided by the case's base before the factors apply."""


class SpecError(Exception):
    """A key does not fit the case. `errors_located_at` adds the file and the line."""

    def __init__(self, key_path: KeyPath, message: str) -> None:
        super().__init__(message)
        self.key_path = key_path


@contextmanager
def errors_located_at(
    document: Document,
    key_path: KeyPath,
    caught: tuple[type[Exception], ...] = (InputError, ValueError),
) -> Iterator[None]:
    """Add the file and line of a key to the errors raised inside. A SpecError names its own key."""
    try:
        yield
    except SpecError as error:
        raise document.error(error.key_path, str(error)) from None
    except caught as error:
        raise document.error(key_path, str(error)) from None


def find_data_file(document: Document, key_path: tuple[str, ...], name: str) -> Path:
    """Return the file that a key names. It lies beside the YAML file or the shipped cases."""
    folder = document.folder_of(*key_path)
    # If the working directory has a file of this name, the shipped one is probably not meant.
    shipped = None if find_file(name, Path()) else find_file(name, shipped_folder("cases"))
    path = find_file(name, folder) or shipped
    if path is None:
        message = f"there is no file '{name}' in {folder.resolve()}. Paths start at the YAML file."
        raise document.error(key_path, message)
    return path


def require_per_unit(bounds: Sequence[float], key_path: KeyPath, nominal: float = 1) -> None:
    """Raise a SpecError if limits on a voltage or a ratio look like per cent or like deviations."""
    lower, upper = bounds
    if 0 < upper == -lower <= _WIDEST_DEVIATION:
        share = upper / 100 if upper >= 1 else upper
        raise SpecError(
            key_path,
            "these are the limits themselves in per unit, and not deviations. "
            f"Write [{1 - share:g}, {1 + share:g}].",
        )
    if lower > IMPLAUSIBLE_FACTOR * nominal:
        meant = f"[{lower / 100:g}, {upper / 100:g}]" if lower >= 50 else "like [0.95, 1.05]"
        raise per_cent_error(key_path, lower, "in per unit", meant)
    if _UPPER_PER_CENT[0] < upper / nominal <= _UPPER_PER_CENT[1]:
        raise per_cent_error(key_path, upper, "in per unit", f"[{lower:g}, {upper / 100:g}]")


def per_cent_error(key_path: KeyPath, value: float, unit: str, meant: str) -> SpecError:
    return SpecError(key_path, f"{value:g} looks like per cent, but this is {unit}. Write {meant}.")
