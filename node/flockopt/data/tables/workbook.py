"""Rows from an Excel workbook."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

from flockopt.data.tables import limits
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.names import tidy
from flockopt.data.tables.numerals import StoredNumber
from flockopt.data.tables.rows import Row, RowSource
from flockopt.errors import InputError, listing, suggestion

_SAMPLE_ROWS = 50


def is_workbook(file: DataFile) -> bool:
    return "[Content_Types].xml" in file.members


def open_workbook(path: Path, sheet: str | int | None) -> RowSource:
    DataFile(path, limits.MOST_WORKBOOK_BYTES)  # Its limit is lower than other tables'.
    with _workbook(path) as book:
        title = _only_table(path, book) if sheet is None else _named_sheet(path, book, sheet)
        several = len(book.worksheets) > 1
    notes = (f"Read sheet {title!r} of {path.name}.",) if several and sheet is None else ()

    def rows() -> Iterator[Row]:
        with _workbook(path) as book:
            yield from _sheet_rows(book[title])

    return RowSource(path, rows, None, notes)


@contextmanager
def _workbook(path: Path) -> Iterator[Any]:
    import openpyxl

    # Given a stream, openpyxl does not insist on the extension.
    with limits.opening(path), path.open("rb") as stream:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # They concern styles, not values.
                book = openpyxl.load_workbook(stream, read_only=True, data_only=True)
            yield book
        except (InputError, MemoryError):
            raise
        except Exception as error:  # openpyxl has no error class of its own for damaged files.
            raise InputError(
                f"{path}: is not a readable .xlsx workbook ({error}); save it as .xlsx or CSV"
            ) from None


def _named_sheet(path: Path, book: Any, wanted: str | int) -> str:
    titles: list[str] = [sheet.title for sheet in book.worksheets]
    for number, title in enumerate(titles, 1):
        if wanted == number or (isinstance(wanted, str) and tidy(wanted) == tidy(title)):
            return title
    raise InputError(f"{path}: has no sheet {wanted!r}; {suggestion(str(wanted), titles)}")


def _only_table(path: Path, book: Any) -> str:
    """The one visible sheet with a table on it, passing over cover notes and empty sheets."""
    visible = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
    titles: list[str] = [
        sheet.title
        for sheet in visible
        if any(len(row.filled()) > 1 for row in islice(_sheet_rows(sheet), _SAMPLE_ROWS))
    ]
    if len(titles) > 1:
        raise InputError(
            f"{path}: several sheets hold tables ({listing(titles)}); keep just one or, "
            f'for a data table, set sheet = "{titles[0]}"'
        )
    if not titles:
        raise InputError(f"{path}: no visible sheet holds a table")
    return titles[0]


def _sheet_rows(sheet: Any) -> Iterator[Row]:
    # Some programs record a wrong size, and openpyxl would stop there.
    sheet.reset_dimensions()
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        cells = [_as_text(value) for value in values]
        while cells and not cells[-1].strip():
            cells.pop()
        if cells:
            yield Row(number, cells)


def _as_text(value: object) -> str:
    if isinstance(value, float):
        return StoredNumber(value)
    return "" if value is None else str(value)
