"""Square tables with a row and a column per agent: adjacency and weights."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flockopt.arrays import Array
from flockopt.data.networks.ids import AgentIds
from flockopt.data.networks.matrix_market import is_matrix_market, read_matrix
from flockopt.data.networks.sheet import Sheet, open_network_file, text_of
from flockopt.data.notices import warn
from flockopt.data.tables import limits
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.names import as_written, counted, loose_id, quoted, tidy
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.numpy_files import is_numpy_file, read_numpy
from flockopt.data.tables.rows import Row
from flockopt.data.tables.workbook import is_workbook
from flockopt.errors import InputError, listing

_FRACTION = re.compile(r"([+-]?\d{1,15}) ?/ ?([1-9]\d{0,14})")
_SHORTHAND = {"": 0.0, "-": 0.0, "x": 1.0}
_TOTALS = ("total", "totals", "sum", "degree")


def read_weights(path: Path, ids: Sequence[str]) -> Array:
    """A mixing matrix, with rows and columns in the order of `ids`."""
    file = open_network_file(path)
    if is_numpy_file(file):
        return read_square_array(file, len(ids))
    if not is_workbook(file) and is_matrix_market(text := text_of(file)):
        matrix = read_matrix(text)
        limits.check_shape(path, *matrix.shape)
        return _checked(path, matrix.toarray(), len(ids))
    return read_square(Sheet(file), AgentIds(ids))


def read_square_array(file: DataFile, size: int) -> Array:
    return _checked(file.path, np.column_stack(read_numpy(file).columns), size)


def _checked(path: Path, table: Array, size: int) -> Array:
    if table.shape != (size, size):
        raise InputError(f"{path}: has shape {table.shape}, but there are {counted(size, 'agent')}")
    if table.dtype.kind not in "biuf" or not np.isfinite(table).all():
        raise InputError(f"{path}: has entries that are not finite numbers")
    return table.astype(np.float64)


def is_entry(cell: str) -> bool:
    return tidy(cell) in _SHORTHAND or is_number(cell) or _FRACTION.fullmatch(tidy(cell)) is not None


def square_names(sheet: Sheet) -> list[str] | None:
    """The agents of a square table, or None if the sheet does not have the shape of one."""
    start = next((at for at, row in enumerate(sheet.rows) if len(row.cells) > 1), 0)
    first, *below = rows = sheet.rows[start:]
    if (column := names_column(rows)) is not None:
        return [as_written(row.cell(column)) for row in _agents_rows(below, column)]
    below = _agents_rows(below, 0)
    names = [as_written(row.cells[0]) for row in below]
    if not below or not all(is_entry(row.cell(at)) for row in below[:100] for at in range(1, len(below))):
        return None
    width = len(first.cells)
    if any(len(row.cells) != width for row in below):
        return None
    if all(is_entry(row.cells[0]) for row in below):
        if len(below) == width and len(set(first.cells)) == width and _is_square(below):
            return [as_written(cell) for cell in first.cells]
        if len(rows) == width and all(map(is_entry, first.cells)) and _is_square(rows):
            return [str(number) for number in range(width)]
    named = len(rows) == width - 1 > 2 and all(is_entry(cell) for row in rows for cell in row.cells[1:])
    return [as_written(first.cells[0]), *names] if named else None


def names_column(rows: list[Row]) -> int | None:
    """The column that repeats the first row's headings, in any letter case, with entries under those.

    Most of each will do, so that a slip is named as one, and the table is not taken for a list of links.
    """
    heading, below = rows[0], rows[1:]
    if len(below) > 2 * len(heading.cells) + 2:
        return None
    keys = list(map(loose_id, heading.cells))
    for column in range(len(keys) + 1):
        if is_number(heading.cell(column)):
            continue
        body = _agents_rows(below, column)
        names = {as_written(cell) for cell in {row.cell(column) for row in body}}
        wanted = set(map(loose_id, names)) - {""}
        others = [at for at in range(len(keys)) if at != column]
        headed = [at for at in others if keys[at] in wanted]
        if column == 0 and len(keys) == len(body) and wanted == set(keys):
            others = headed = list(range(1, len(keys) + 1))  # R writes no heading above the names.
        if 1 < len(body) == len(names) <= min(len(others), 2 * len(headed) - 1):
            entries = [is_entry(row.cell(at)) for row in body[:100] for at in headed]
            if sum(entries) > 0.7 * len(entries):
                return column
    return None


def _agents_rows(rows: list[Row], column: int) -> list[Row]:
    return [row for row in rows if not row.is_dashes() and tidy(row.cell(column)) not in _TOTALS]


def _is_square(rows: list[Row]) -> bool:
    """Two or three rows may be links as well. A table has a fraction, or 0 all along its diagonal."""
    if len(rows) > 3 or any(not cell.strip().isdecimal() for row in rows for cell in row.cells[:2]):
        return True
    return all(row.cells[at].strip() == "0" for at, row in enumerate(rows))


def table_rows(sheet: Sheet, roster: AgentIds) -> list[Row]:
    """The rows from the header or, without one, from the first row of entries."""
    for at, row in enumerate(sheet.rows):
        names = sum(cell in roster for cell in row.cells)
        entries = sum(map(is_entry, row.filled()))
        if names > 1 or entries > 1 or entries == len(row.filled()) or (names and entries):
            return sheet.rows[at:]
    return []


def read_square(sheet: Sheet, roster: AgentIds) -> Array:
    rows = table_rows(sheet, roster)
    if not rows:
        raise InputError(f"{sheet.path}: has no table of numbers")
    sheet.report_skipped(sheet.rows[: -len(rows)])
    if len(rows) > len(roster) + 1 and rows[1].is_dashes():
        sheet.report_skipped([rows.pop(1)])
    rows = _without_margins(sheet, roster, rows)
    size = len(roster)
    heading = rows[0].filled()
    has_header = len(rows) == size + 1 or (len(heading) > 1 and not any(map(is_entry, heading)))
    body = rows[1:] if has_header else rows
    if len(body) != size:
        raise InputError(
            f"{sheet.path}: the table has {counted(len(body), 'row')}, but there are {counted(size, 'agent')}"
        )
    named_rows = sum(not is_entry(row.cell(0)) for row in body) > size / 2 or all(
        [max(len(row.cells) for row in rows) > size, len({row.cell(0) for row in body}) == size]
    )
    column_order = row_order = list(range(size))
    if named_rows:
        row_order = column_order = _order(sheet, roster, [(row, row.cell(0)) for row in body])
    if has_header:
        names = rows[0].cells[1:] if named_rows and len(rows[0].cells) > size else heading
        column_order = _order(sheet, roster, [(rows[0], name) for name in names])
        row_order = row_order if named_rows else column_order
    body = [Row(row.number, row.cells[1:]) for row in body] if named_rows else body
    decimal = sheet.decimal(body)
    table = np.zeros((size, size))
    for index, row in zip(row_order, body, strict=True):
        # With names on both sides, blank cells at the end of a row cannot hide a wrong size.
        if len(row.cells) > size or (len(row.cells) < size and not has_header):
            raise InputError(
                f"{sheet.where(row)}: has {counted(len(row.cells), 'value')}, "
                f"but there are {counted(size, 'agent')}"
            )
        table[index, column_order] = [_entry(sheet, row, row.cell(at), decimal) for at in range(size)]
    return table


def _without_margins(sheet: Sheet, roster: AgentIds, rows: list[Row]) -> list[Row]:
    """Where headings name every agent, drop other columns and totals, and put the row names first."""
    heading, body = rows[0], rows[1:]
    if names_column(rows) == len(heading.cells):
        heading = Row(heading.number, [*heading.cells, ""])
    columns = [at for at, cell in enumerate(heading.cells) if cell in roster]
    if len({roster.find(heading.cells[at]) for at in columns}) < len(roster) or len(body) < len(roster):
        return rows
    others = [at for at in range(len(heading.cells)) if at not in columns]
    named = [at for at in others if all(row.cell(at) in roster for row in body[: len(roster)])]
    if not named or any(len(row.cells) > len(heading.cells) for row in body):
        return rows
    spare = [at for at in others if at != named[0]]
    for at in spare:
        # A column of entries under an unknown name is an agent that the experiment lacks.
        if tidy(heading.cells[at]) not in _TOTALS and all(is_number(row.cell(at)) for row in body):
            roster.index(heading.cells[at], sheet.where(heading))
    if spare:
        warn(sheet.path, f"ignored the column {listing(quoted(heading.cells[at]) for at in spare)}")
    if len(body) > len(roster) and tidy(body[-1].cell(named[0])) in _TOTALS:
        warn(sheet.path, f"ignored the totals in row {body.pop().number}")
    return [Row(row.number, [row.cell(at) for at in (named[0], *columns)]) for row in (heading, *body)]


def _order(sheet: Sheet, roster: AgentIds, names: list[tuple[Row, str]]) -> list[int]:
    order = [roster.index(name, sheet.where(row)) for row, name in names]
    if sorted(order) != list(range(len(roster))):
        uses = np.bincount(order, minlength=len(roster))
        faulty = listing(agent for agent, count in zip(roster.ids, uses, strict=True) if count != 1)
        raise InputError(f"{sheet.path}: the headings must name each agent once, but repeat or lack {faulty}")
    return order


def _entry(sheet: Sheet, row: Row, cell: str, decimal: str) -> float:
    if cell in ("0", "1"):
        return float(cell)
    word = tidy(cell)
    if word in _SHORTHAND:
        return _SHORTHAND[word]
    if fraction := _FRACTION.fullmatch(word):
        return int(fraction[1]) / int(fraction[2])
    value = sheet.number(row, cell, decimal)
    if math.isnan(value):
        raise InputError(f"{sheet.where(row)}: {quoted(cell)} is a missing value; write 0 for no link")
    return value
