"""Which of the rows that start with "Total" or "Average" really sum up others. Such words are grades too."""

import contextlib
import math
import re
from array import array
from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.data.tables.names import is_missing, row_list
from flockopt.data.tables.numerals import detect_decimal, parse_number
from flockopt.data.tables.rows import Row
from flockopt.data.tables.table import Roles
from flockopt.errors import InputError

_MEANS = ("mean", "average")
_WORDS = frozenset({"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", *_MEANS})


@dataclass(frozen=True)
class Totals:
    """Row numbers. The `doubtful` ones stand where totals would, but nothing else speaks for that."""

    rows: set[int]
    doubtful: set[int]


def summary_word(cell: str) -> str | None:
    word = cell.strip(" :\t\u00a0").lower()
    return word if word in _WORDS else None


def doubt_warnings(doubtful: set[int]) -> list[str]:
    if not doubtful:
        return []
    return [
        f"Kept {row_list(sorted(doubtful))} as data: it starts like a row of totals, but its "
        "numbers are not the sums or means of the others. Delete it if it is no data."
    ]


def find_totals(
    rows: Callable[[], Iterable[Row]], leftmost: int, among_numbers: bool, roles: Roles, decimal: str | None
) -> Totals:
    """A word marks totals only if every row that it starts shows that it is no data.

    `among_numbers` says that the word stands in a column of numbers.
    """
    columns = [column for column in roles.numeric if column != leftmost]
    if decimal is None:
        with contextlib.suppress(InputError):
            cells = ((row.number, [row.cell(column) for column in columns]) for row in rows())
            decimal = detect_decimal("", cells, None, "")
    flat, count = array("d"), 0
    by_word: dict[str, dict[int, Row]] = {}
    for count, row in enumerate(rows(), 1):
        flat.extend(_value(row.cell(column), decimal or ".") for column in columns)
        if word := summary_word(row.cell(leftmost)):
            by_word.setdefault(word, {})[count - 1] = row
    values = np.array(flat).reshape(count, len(columns))
    is_data = np.ones(count, bool)
    is_data[[at for starts in by_word.values() for at in starts]] = False
    last_plain = int(np.flatnonzero(is_data).max(initial=-1))
    totals = Totals(set(), set())
    # Means come first: rows that are only graded "Average" count towards a total.
    for word in sorted(by_word, key=lambda word: (word not in _MEANS, -len(by_word[word]))):
        starts = by_word[word]
        at_the_end = len(starts) == 1 and min(starts) > last_plain
        numbers = {row.number for row in starts.values()}
        unusable = among_numbers or all(
            any(is_missing(row.cell(column)) for column in roles.used) for row in starts.values()
        )
        rounding = {
            at: [_rounding(row.cell(c), decimal or ".") for c in columns] for at, row in starts.items()
        }
        if (at_the_end and unusable) or _sum_up_others(values, is_data, rounding, word in _MEANS):
            totals.rows.update(numbers)
        else:
            is_data[list(starts)] = True
            totals.doubtful.update(numbers if at_the_end else ())
    return totals


def _value(cell: str, decimal: str) -> float:
    try:
        return parse_number(cell, decimal)
    except ValueError:
        return math.nan


def _rounding(cell: str, decimal: str) -> float:
    """Half of the last decimal place. Whole numbers must be exact, or small grades would fit by chance."""
    places = re.search(rf"[{decimal}](\d+)\s*$", cell)
    return 0.5 * 0.1 ** len(places[1]) if places else 0.0


def _sum_up_others(values: Array, is_data: Mask, rounding: dict[int, list[float]], means: bool) -> bool:
    """Whether each of these rows sums up the whole table, or the part since the last such row."""
    counted = np.isfinite(values) & is_data[:, None]
    sums, counts = (np.pad(part, ((1, 0), (0, 0))) for part in (np.where(counted, values, 0.0), counted))
    with np.errstate(all="ignore"):
        sums, counts = sums.cumsum(axis=0), counts.cumsum(axis=0)

        def rows_summed(at: int, first: int, stop: int) -> int:
            total, count, own = sums[stop] - sums[first], counts[stop] - counts[first], values[at]
            slack = 1e-9 * np.abs(own) + 1.001 * np.array(rounding[at])
            is_sum, is_mean = np.abs(own - total) <= slack, np.abs(own - total / count) <= slack
            # A row of totals may hold the mean of a column of rates.
            proof, fits = (is_mean, is_mean) if means else (is_sum, is_sum | is_mean)
            holds = (fits | np.isnan(own)).all() and (proof & (own != 0)).any()
            return int(count.max()) if holds else 0

        first, most = 0, 0
        for at in rounding:
            # One row amid the data may be the mean of those above by chance.
            alone = means and len(rounding) == 1
            if alone and is_data[:at].any() and is_data[at:].any():
                return False
            summed = max(rows_summed(at, 0, len(values)), 0 if alone else rows_summed(at, first, at))
            if not summed:
                return False
            first, most = at, max(most, summed)
    return most > 1
