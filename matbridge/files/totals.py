"""Recognising a row of totals or means, which people add under a table in a spreadsheet.

The tests are our own heuristics. Both public functions return the index of a row, or None.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal

import numpy as np

from matbridge.arrays import Floats

TOTALS_ADVICE = (
    "looks like a row of totals or means, but it is read as data. If it is one, remove it."
)
# Other rows may follow a row of totals, such as the minimum, maximum and standard deviation.
_LAST_ROWS = 5
_LABEL = re.compile(
    r"\W*((grand|sub|column|daily)\W?)?"
    r"(total(s|e|es)?|sum(s|a|me|ma)?|som(me|a)|gesamt|toplam|итого|всего|сумма|مجموع|جمع|Σ|∑"
    r"|means?|averages?|avg|promedio|m[eé]dia|moyenne|mittelwert|ortalama|среднее|میانگین"
    r"|合计|总计|总和|合計|總計|합계|平均值?|평균)(\W+\w+)?\W*",
    re.IGNORECASE,
)
# In these columns, "total" and "mean" are ordinary names.
_NAME_COLUMNS = ("objective", "statistic")
# These columns number the rows, so they may go on counting in a row of totals.
_INDEX_COLUMNS = ("hour", "scenario")
# A sum of rounded numbers may have this relative error.
_SUM_TOLERANCE = 2e-3
_ROUNDING_ERROR = 1e-12
# A row is taken for the means if an ordinary row would match them with less than this probability.
_MAX_CHANCE = 2e-3


def labelled_total(columns: Mapping[str, Sequence[object]]) -> int | None:
    """Find a row near the end that has a label such as Total, which no earlier row has."""
    found = [
        row
        for name, cells in columns.items()
        if name not in _NAME_COLUMNS
        for row in range(max(1, len(cells) - _LAST_ROWS), len(cells))
        if _LABEL.fullmatch(str(cells[row])) and cells[row] not in cells[:row]
    ]
    return min(found, default=None)


def computed_total(columns: Iterable[tuple[str, Floats]]) -> int | None:
    """Find a row near the end in which each column holds the sum or the mean of the rows above.

    One sum is enough evidence. A row of only means must be unlikely to match by chance, and must
    not continue the numbering of hours or scenarios.
    """
    # For each row that may still be a total, this is the probability of its matches so far.
    chances: dict[int, float] | None = None
    indexed_rows: set[int] = set()
    sum_rows: set[int] = set()
    for name, values in columns:
        if chances is None:
            last = len(values) - 1
            # With only two rows above it, a row in the middle would too often match by chance.
            rows = [*range(max(3, last + 1 - _LAST_ROWS), last), last]
            chances = {row: 1.0 for row in rows if row >= 2}
        for row in list(chances):
            with np.errstate(all="ignore"):
                is_sum = _is_sum(values[row], values[:row])
                chance = _chance_of_mean(values[row], values[:row])
            if name in _INDEX_COLUMNS:
                if chance is None:
                    indexed_rows.add(row)
            elif is_sum:
                sum_rows.add(row)
            elif chance is None:
                del chances[row]
            else:
                chances[row] *= chance
        if not chances:
            break
    for row, chance in (chances or {}).items():
        if row in sum_rows or (row not in indexed_rows and chance < _MAX_CHANCE):
            return row
    return None


def _is_sum(value: float, above: Floats) -> bool:
    """Tell whether the value is the sum of those above, and is not also close to one of them.

    The second condition excludes a column of zeros, for example.
    """
    tolerance = _SUM_TOLERANCE * abs(value)
    return bool(abs(value - above.sum()) <= tolerance < np.abs(value - above).min())


def _chance_of_mean(value: float, above: Floats) -> float | None:
    """Return the probability that an ordinary value is as near to the mean as this value is.

    The estimate is 2 × tolerance / (max − min), as for a uniform distribution. If the value is not
    near the mean, return None, or 1 if it is exactly the sum.
    """
    if not (np.isfinite(value) and np.isfinite(above).all()):
        return None
    error = abs(value - above.mean())
    tolerance = _ROUNDING_ERROR * np.abs(above).max()
    if error > tolerance:
        # A spreadsheet saves the digits that it shows, so allow one unit of the last digit.
        tolerance = 10.0 ** min(0, int(Decimal(str(value)).normalize().as_tuple().exponent))
    if error > tolerance:
        return 1.0 if value == above.sum() else None
    spread = np.ptp(above)
    return float(min(1, 2 * tolerance / spread)) if spread else 1.0
