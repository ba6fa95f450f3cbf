"""Columns of numbers, and what to tell a user whose columns hold something else."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from flockopt.arrays import Array
from flockopt.data.tables.dataset import TableOptions
from flockopt.data.tables.names import is_missing, key_line, quoted, tidy
from flockopt.data.tables.numerals import is_number, parse_number, parse_plain_numbers
from flockopt.data.tables.table import Cells, Roles, Table, as_text
from flockopt.errors import InputError, listing

_MONTH = r"(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_DATE = re.compile(
    rf"\d{{4}}-\d\d(-\d\d|$)|\d{{1,4}}[-/.]\d\d?[-/.]\d{{1,4}}|\d\d?[:.]\d\d[:.]\d\d|\d\d?:\d\d"
    rf"|\d{{1,4}}[- ]?{_MONTH}([-, \d]|$)|{_MONTH}[- ]\d|\d{{4}}[- ]?q[1-4]$"
)
_MOST_VALUES_TO_SUGGEST = 100


class NotANumberError(InputError):
    pass


class NumericColumn:
    def __init__(self, table: Table, roles: Roles, column: int) -> None:
        self._table, self._name = table, roles.names[column]
        self._is_label = column == roles.label
        codes = roles.missing_values.get(column, ())
        self._words = {tidy(code) for code in codes if isinstance(code, str)}
        self._codes = [code for code in codes if not isinstance(code, str)]
        self._codes += [float(word) for word in self._words if re.fullmatch(r"[+-]?\d+(\.\d*)?", word)]

    def parse(self, row_numbers: Sequence[int], cells: Cells) -> Array:
        """NaN marks a missing value."""
        values = self._plain(cells)
        if values is None:
            values = self._one_by_one(row_numbers, as_text(cells))
        if not self._codes:
            return values
        # A code such as -99.9 is another number in a column of single precision.
        single = isinstance(cells, np.ndarray) and cells.dtype == np.float32
        return np.where(
            np.isin(values, np.array(self._codes, np.float32 if single else float)), np.nan, values
        )

    def words(self, cells: Cells) -> tuple[Counter[str], int]:
        """The cells that are neither numbers nor missing, and how many are numbers."""
        if self._plain(cells) is not None:
            return Counter(), len(cells)
        filled = {cell: count for cell, count in Counter(as_text(cells)).items() if not self._is_gap(cell)}
        words = Counter({cell.strip(): count for cell, count in filled.items() if _is_word(cell)})
        return words, sum(filled.values()) - words.total()

    def _is_gap(self, cell: str) -> bool:
        return is_missing(cell) or tidy(cell) in self._words

    def _plain(self, cells: Cells) -> Array | None:
        if isinstance(cells, np.ndarray) and cells.dtype.kind in "biuf":
            return None if np.isinf(cells).any() else cells.astype(np.float64)
        return parse_plain_numbers(as_text(cells), self._table.decimal)

    def _one_by_one(self, row_numbers: Sequence[int], cells: Sequence[str]) -> Array:
        values: dict[str, float] = {}
        for cell in dict.fromkeys(cells):
            try:
                is_code = self._words and tidy(cell) in self._words
                values[cell] = np.nan if is_code else parse_number(cell, self._table.decimal)
            except ValueError as error:
                raise self._error(row_numbers[cells.index(cell)], cell, str(error), cells) from None
        return np.fromiter(map(values.__getitem__, cells), np.float64, len(cells))

    def _error(self, row: int, cell: str, cause: str, cells: Sequence[str]) -> InputError:
        fault = f"{self._table.path}, row {row}, column {self._name!r}: {quoted(cell)} {cause}"
        if not _is_word(cell):
            return InputError(fault)
        words, numbers = self.words(cells)
        if words.total() > numbers:
            return NotANumberError(fault + "; this kind of problem needs a numeric label" * self._is_label)
        if row == 1 and not any(self._table.headings):
            fault += "; if this row holds the columns' names, set header = true"
        line = key_line("missing_values", [cell.strip()[:50]])
        return NotANumberError(f"{fault}; if it stands for a missing value, set {line}")


def _is_word(cell: str) -> bool:
    return not is_number(cell) and tidy(cell).lstrip("+-") not in ("inf", "infinity", "∞")


@dataclass
class _Tally:
    """What a column holds. Only so many distinct words are kept."""

    numbers: int = 0
    words: int = 0
    distinct: dict[str, None] = field(default_factory=dict)

    @property
    def is_dates(self) -> bool:
        return 2 * sum(bool(_DATE.match(tidy(word))) for word in self.distinct) > len(self.distinct)

    @property
    def is_categories(self) -> bool:
        repeats = len(self.distinct) < self.words and (
            self.words < 20 or 2 * len(self.distinct) <= self.words
        )
        return repeats and len(self.distinct) <= _MOST_VALUES_TO_SUGGEST and not self.is_dates


def describe_text_columns(table: Table, roles: Roles, options: TableOptions) -> str | None:
    """One message for all the features that hold text or dates, with the keys that deal with them."""
    readers = {at: NumericColumn(table, roles, at) for at in roles.features if at not in roles.categorical}
    tallies = {column: _Tally() for column in readers}
    try:
        for _, cells in table.blocks(roles):
            for column, tally in tallies.items():
                if len(tally.distinct) <= _MOST_VALUES_TO_SUGGEST:
                    words, numbers = readers[column].words(cells(column))
                    tally.numbers, tally.words = tally.numbers + numbers, tally.words + words.total()
                    tally.distinct |= dict.fromkeys(words)
    except InputError:
        pass  # A later fault waits for its turn.
    found = {column: tally for column, tally in tallies.items() if tally.words > tally.numbers}
    if not found:
        return None

    def shown(columns: list[int]) -> str:
        examples = (f"{roles.written[at]!r} ({quoted(next(iter(tallies[at].distinct)))})" for at in columns)
        return listing(examples, 30)

    dates = [column for column, tally in found.items() if tally.is_dates]
    kinds = {
        "text in": [column for column in found if column not in dates],
        "dates or times in": dates,
        "words among the numbers of": [
            at for at, tally in tallies.items() if tally.words and at not in found
        ],
    }
    expand = [roles.written[column] for column, tally in found.items() if tally.is_categories]
    leave = [roles.written[column] for column, tally in found.items() if not tally.is_categories]
    lines = [key_line("categorical", [*options.categorical, *expand])] if expand else []
    lines += [key_line("ignore", [*options.ignore, *leave])] if leave else []
    return (
        f"{table.path}: features must be numbers, but there is "
        + "; ".join(f"{kind} {shown(columns)}" for kind, columns in kinds.items() if columns)
        + ". `categorical` gives a column a feature for each value, and `ignore` leaves it out. "
        + "Put this in [problem]:\n"
        + "\n".join(lines)
    )
