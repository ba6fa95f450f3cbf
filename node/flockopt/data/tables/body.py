"""Tell data rows from what else lies below a header: totals, remarks and repeated headers."""

import re
from collections.abc import Iterator
from functools import cached_property

from flockopt.data.tables.layout import Layout
from flockopt.data.tables.names import column_name, counted, is_missing, quoted, row_list
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.rows import Row, RowSource
from flockopt.data.tables.table import Roles
from flockopt.data.tables.totals import Totals, doubt_warnings, find_totals, summary_word
from flockopt.errors import InputError

_NUMBER_STARTS = frozenset("0123456789+-")


class Body:
    """The data rows of a table, each with one cell per column. Iterate, then ask for `warnings`."""

    def __init__(self, source: RowSource, layout: Layout, roles: Roles, decimal: str | None) -> None:
        self._source, self._layout, self._roles, self._decimal = source, layout, roles, decimal
        self._width = len(layout.names)
        self._leftmost = min(set(range(self._width)) - layout.empty_columns)
        self._needed = 1 + max([*roles.used, *layout.numeric_columns])
        self._header = _spelling(layout.header) if layout.header else None
        self._preamble = [_spelling(row) for row in layout.skipped]
        self._skipped = {row.number: "above the data" for row in layout.skipped}
        self._doubtful: set[int] = set()

    def __iter__(self) -> Iterator[Row]:
        for row in self._candidates():
            if self._roles.skips_totals and summary_word(row.cell(self._leftmost)):
                if row.number in self._totals.rows:
                    self._skipped[row.number] = "of totals"
                    continue
                self._doubtful = self._totals.doubtful
            if len(row.cells) != self._width:
                row = self._fitted(row)
            for column in self._layout.empty_columns:
                if row.cells[column].strip():
                    raise self._error(row, f"has {quoted(row.cells[column])} in an otherwise empty column")
            yield row

    def warnings(self) -> list[str]:
        by_reason: dict[str, list[int]] = {}
        for number, reason in sorted(self._skipped.items()):
            by_reason.setdefault(reason, []).append(number)
        warnings = [
            f"Skipped {counted(len(numbers), 'row')} {reason} ({row_list(numbers)})."
            for reason, numbers in by_reason.items()
        ]
        return warnings + doubt_warnings(self._doubtful)

    def _candidates(self) -> Iterator[Row]:
        """The rows of data, and of totals."""
        layout, probe = self._layout, (self._roles.numeric or self._roles.features)[0]
        header = layout.header.cells if layout.header else None
        for row in self._source.rows():
            if row.number < layout.first_row:
                continue
            cells = row.cells
            ordinary = len(cells) == self._width and cells[probe][:1] in _NUMBER_STARTS and cells != header
            if (not ordinary or cells[0][:1] == "#") and (reason := self._reason_to_skip(row)):
                self._skipped[row.number] = reason
            else:
                yield row

    @cached_property
    def _totals(self) -> Totals:
        """This reads the table again, so it is asked only once a row starts like a summary."""
        among_numbers = self._leftmost in self._layout.numeric_columns - self._roles.categorical
        return find_totals(self._candidates, self._leftmost, among_numbers, self._roles, self._decimal)

    def _reason_to_skip(self, row: Row) -> str | None:
        opening = row.cell(self._leftmost)
        has_number = any(map(is_number, row.cells))
        if self._header and (not has_number or self._header[:1] == _spelling(Row(0, row.cells[:1]))):
            spelling = _spelling(row)
            if spelling == self._header or spelling in self._preamble:
                return "repeating the header"
            if sorted(spelling) == sorted(self._header):
                raise self._error(row, "repeats the header with the columns in another order")
        if is_missing(opening) or self._width == 1:
            return None
        if opening.startswith("#") and self._is_comment(row, opening):
            return "of remarks"
        if has_number or row.filled() != [opening]:
            return None
        # A lone name or class in a row of full width is an incomplete row, not a remark.
        is_name = self._leftmost in self._roles.categorical or " " not in opening.strip()
        return None if is_name and self._is_full_width(row) else "of remarks"

    def _is_comment(self, row: Row, opening: str) -> bool:
        """A value may start with # too, as ranks and colours do. The rest of its row then fits the table."""
        if len(row.cells) != self._width and self._source.delimiter is not None:
            return not re.match(r"#\d", opening)
        if len(row.filled()) == 1:
            return " " in opening.strip() or self._leftmost in self._layout.numeric_columns
        # Words cannot start a row of numbers, unless they are a spreadsheet's error such as #WERT!.
        if self._leftmost in self._layout.numeric_columns and re.fullmatch(r"# ?[^\W\d].*(?<![!?])", opening):
            return True
        cells = [row.cell(column) for column in self._layout.numeric_columns]
        return not any(map(is_number, cells)) and not all(map(is_missing, cells))

    def _is_full_width(self, row: Row) -> bool:
        return len(row.cells) == self._width or self._source.delimiter is None

    def _fitted(self, row: Row) -> Row:
        cells = row.cells
        # A workbook places each cell, so a short row there cannot have shifted.
        too_short = len(cells) < self._needed and self._source.delimiter is not None
        too_long = any(map(str.strip, cells[self._width :]))
        if too_short or too_long:
            problem = f"has {counted(len(cells), 'cell')}, but the table has {counted(self._width, 'column')}"
            if too_long and self._source.delimiter == ",":
                problem += "; a comma inside a number or a name needs quotes around the cell"
            raise self._error(row, problem)
        return Row(row.number, cells[: self._width] + [""] * (self._width - len(cells)))

    def _error(self, row: Row, problem: str) -> InputError:
        return InputError(f"{self._source.path}, row {row.number}: {problem}")


def _spelling(row: Row) -> list[str]:
    return [column_name(cell) for cell in row.filled()]
