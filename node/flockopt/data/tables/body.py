"""Tell data rows from what else lies below a header: totals, remarks and repeated headers."""

from collections.abc import Iterator

from flockopt.data.tables.columns import Roles
from flockopt.data.tables.layout import Layout
from flockopt.data.tables.names import column_name, counted, is_missing, quoted, tidy
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.rows import Row, RowSource
from flockopt.errors import InputError

_SUMMARIES = {"total", "totals", "grand total", "subtotal", "sum", "summe", "gesamt", "mean", "average"}
_NUMBER_STARTS = frozenset("0123456789+-")


class Body:
    """The data rows of a table, each with one cell per column. Iterate once, then ask for `notes`."""

    def __init__(self, source: RowSource, layout: Layout, roles: Roles) -> None:
        self._source = source
        self._layout = layout
        self._roles = roles
        self._width = len(layout.names)
        self._leftmost = min(set(range(self._width)) - layout.empty_columns)
        self._needed = 1 + max(*roles.features, roles.label, roles.group or 0, *layout.numeric_columns)
        self._header = _spelling(layout.header) if layout.header else None
        self._preamble = [_spelling(row) for row in layout.skipped]
        self._skipped: dict[str, tuple[Row, int]] = {}
        for row in layout.skipped:
            self._skip("above the data", row)

    def __iter__(self) -> Iterator[Row]:
        layout, probe = self._layout, self._roles.features[0]
        header = layout.header.cells if layout.header else None
        for row in self._source.rows():
            if row.number < layout.first_row:
                continue
            cells = row.cells
            ordinary = (
                len(cells) == self._width
                and cells[probe][:1] in _NUMBER_STARTS
                and cells[self._leftmost].strip(" :").lower() not in _SUMMARIES
                and cells != header
            )
            if not ordinary and (reason := self._reason_to_skip(row)):
                self._skip(reason, row)
                continue
            if len(cells) != self._width:
                row = self._fitted(row)
            for column in layout.empty_columns:
                if row.cells[column].strip():
                    raise self._error(row, f"has {quoted(row.cells[column])} in an otherwise empty column")
            yield row

    def notes(self) -> list[str]:
        return [
            f"Skipped {counted(count, 'row')} {reason} "
            f"({'first: ' if count > 1 else ''}row {row.number}, {quoted(str(row))})."
            for reason, (row, count) in self._skipped.items()
        ]

    def _skip(self, reason: str, row: Row) -> None:
        first, count = self._skipped.get(reason, (row, 0))
        self._skipped[reason] = first, count + 1

    def _reason_to_skip(self, row: Row) -> str | None:
        opening = row.cell(self._leftmost)
        categorical = self._leftmost in (self._roles.label, self._roles.group)
        if tidy(opening).rstrip(":") in _SUMMARIES and not categorical:
            return "of totals"
        has_number = any(map(is_number, row.cells))
        if self._header and (not has_number or self._header[:1] == _spelling(Row(0, row.cells[:1]))):
            spelling = _spelling(row)
            if spelling == self._header or spelling in self._preamble:
                return "repeating the header"
            if sorted(spelling) == sorted(self._header):
                raise self._error(row, "repeats the header with the columns in another order")
        # A lone name or class in a row of full width is an incomplete row, not a remark.
        is_name = categorical or " " not in opening.strip()
        if is_missing(opening) or (is_name and len(row.filled()) == 1 and self._is_full_width(row)):
            return None
        if not has_number and (opening.startswith("#") or row.filled() == [opening]):
            return "of remarks"
        return None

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
