"""What the network readers share: a file, and its rows."""

from collections.abc import Iterable, Sequence
from pathlib import Path

from flockopt.data.notices import warn
from flockopt.data.tables import limits
from flockopt.data.tables.delimited import open_delimited
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.names import counted, quoted
from flockopt.data.tables.numerals import detect_decimal, parse_number
from flockopt.data.tables.rows import Row
from flockopt.data.tables.text import TextFile
from flockopt.data.tables.workbook import is_workbook, open_workbook
from flockopt.errors import InputError, listing

MOST_BYTES = 50 * limits.MEGABYTE
MOST_AGENTS = 1_000_000


def open_network_file(path: Path) -> DataFile:
    return DataFile(path, MOST_BYTES)


def text_of(file: DataFile) -> TextFile:
    text = TextFile(file)
    for note in text.notes:
        warn(file.path, note)
    return text


class Sheet:
    """All the rows of a network file, without comments and empty columns."""

    def __init__(self, file: DataFile) -> None:
        path = file.path
        source = open_workbook(path, None) if is_workbook(file) else open_delimited(TextFile(file), None)
        for note in source.notes:
            warn(path, note)
        rows = [row for row in source.rows() if not row.cells[0].startswith(("#", "%")) or _is_error(row)]
        if not rows:
            raise InputError(f"{path}: is empty")
        used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell.strip()})
        self.path = path
        self.rows = [Row(row.number, _trimmed([row.cell(column) for column in used])) for row in rows]
        self.delimiter = source.delimiter

    def where(self, row: Row) -> str:
        return f"{self.path}, row {row.number}"

    def decimal(self, rows: Iterable[tuple[int, Sequence[str]]]) -> str:
        return detect_decimal(self.path, rows, self.delimiter, "save the file as .xlsx")

    def number(self, row: Row, cell: str, decimal: str) -> float:
        """A cell's value; NaN when it is missing."""
        try:
            return parse_number(cell, decimal)
        except ValueError as error:
            raise InputError(f"{self.where(row)}: {quoted(cell)} {error}") from None

    def report_skipped(self, rows: Sequence[Row]) -> None:
        if rows:
            shown = listing((f"row {row.number} {quoted(str(row))}" for row in rows), 3)
            warn(self.path, f"skipped {counted(len(rows), 'row')} of titles or headers: {shown}")


def _is_error(row: Row) -> bool:
    """A spreadsheet's #REF! or #N/A is a lost value, not a comment."""
    return row.cells[0].strip() in ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!")


def _trimmed(cells: list[str]) -> list[str]:
    while not cells[-1].strip():
        cells.pop()
    return cells
