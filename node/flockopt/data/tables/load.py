"""Read a table into a dataset, a block at a time, so that its text is never all in memory."""

from collections.abc import Sequence
from itertools import islice
from pathlib import Path

import numpy as np

from flockopt.arrays import Array
from flockopt.data.tables.accumulator import RowAccumulator
from flockopt.data.tables.body import Body
from flockopt.data.tables.columns import assign_roles
from flockopt.data.tables.dataset import Dataset, TableOptions
from flockopt.data.tables.layout import find_layout
from flockopt.data.tables.names import is_missing, quoted
from flockopt.data.tables.numerals import detect_decimal, is_number, parse_number, parse_plain_numbers
from flockopt.data.tables.numpy_files import Column, is_numpy_file, read_columns
from flockopt.data.tables.sources import open_rows
from flockopt.errors import InputError

_BLOCK_CELLS = 50_000


def load_dataset(path: Path, options: TableOptions) -> Dataset:
    """Read a CSV, TSV, .xlsx, .npy or .npz table. Its contents decide the format, not its extension."""
    if options.decimal not in (None, ".", ","):
        raise InputError(f'decimal = {options.decimal!r} must be "." or ","')
    return _load_arrays(path, options) if is_numpy_file(path) else _load_rows(path, options)


def _load_rows(path: Path, options: TableOptions) -> Dataset:
    source = open_rows(path, options)
    layout = find_layout(source, options)
    roles = assign_roles(path, layout.names, options, layout.empty_columns)
    accumulator = RowAccumulator(path, roles, options)
    numeric = [
        column for place, column in enumerate(accumulator.order) if place not in accumulator.categories
    ]
    decimal = options.decimal
    body = Body(source, layout, roles)
    rows = iter(body)
    while batch := list(islice(rows, max(1, _BLOCK_CELLS // len(layout.names)))):
        numbers = [row.number for row in batch]
        columns = list(zip(*(row.cells for row in batch), strict=True))
        # Whole numbers need no decimal mark, and looking for one would read the file twice.
        if decimal is None and any(_has_mark(columns[column]) for column in numeric):
            cells = ((row.number, [row.cells[at] for at in numeric]) for row in Body(source, layout, roles))
            decimal = detect_decimal(path, cells, source.delimiter, 'set decimal = "." or decimal = ","')
        block = np.empty((len(batch), len(accumulator.order)))
        for place, column in enumerate(accumulator.order):
            if place in accumulator.categories:
                block[:, place] = accumulator.categories[place].encode(columns[column])
            else:
                reading = _NumericColumn(path, roles.names[column], column == roles.label, decimal or ".")
                block[:, place] = reading.parse(numbers, columns[column])
        accumulator.add(numbers, block)
    notes = [*source.notes, *body.notes(), *roles.notes]
    if layout.header is None and options.header is None:
        notes.append(f"No header was found, so row {layout.first_row} is data; if not, set header = true.")
    if decimal == "," and options.decimal is None:
        notes.append("Numbers were read with a decimal comma.")
    return accumulator.finish(notes)


def _load_arrays(path: Path, options: TableOptions) -> Dataset:
    names, columns = read_columns(path)
    roles = assign_roles(path, names, options)
    accumulator = RowAccumulator(path, roles, options)
    count = len(columns[0])
    step = max(1000, _BLOCK_CELLS // len(columns))
    for start in range(0, count, step):
        numbers = range(start + 1, min(start + step, count) + 1)
        block = np.empty((len(numbers), len(accumulator.order)))
        for place, column in enumerate(accumulator.order):
            values = columns[column][start : start + step]
            if place in accumulator.categories:
                block[:, place] = accumulator.categories[place].encode(_as_text(values))
            elif values.dtype.kind in "US" or np.isinf(values).any():
                reading = _NumericColumn(path, roles.names[column], column == roles.label, ".")
                block[:, place] = reading.parse(numbers, _as_text(values))
            else:
                block[:, place] = values
        accumulator.add(numbers, block)
    return accumulator.finish(roles.notes)


def _as_text(values: Column) -> list[str]:
    if values.dtype.kind == "S":
        return [value.decode(errors="backslashreplace") for value in values.tolist()]
    return list(map(str, values.tolist()))


def _has_mark(cells: Sequence[str]) -> bool:
    joined = "".join(cells)
    return "." in joined or "," in joined


class _NumericColumn:
    def __init__(self, path: Path, name: str, is_label: bool, decimal: str) -> None:
        self._path = path
        self._name = name
        self._is_label = is_label
        self._decimal = decimal

    def parse(self, row_numbers: Sequence[int], cells: Sequence[str]) -> Array:
        values = parse_plain_numbers(cells, self._decimal)
        if values is not None:
            return values
        values = np.empty(len(cells))
        for at, cell in enumerate(cells):
            try:
                values[at] = parse_number(cell, self._decimal)
            except ValueError as error:
                raise InputError(
                    f"{self._path}, row {row_numbers[at]}, column {self._name!r}: "
                    f"{quoted(cell)} {error}{self._advice(cells)}"
                ) from None
        return values

    def _advice(self, cells: Sequence[str]) -> str:
        words = sum(not is_number(cell) and not is_missing(cell) for cell in cells)
        if words <= sum(map(is_number, cells)):
            return ""
        if self._is_label:
            return "; this kind of problem needs a numeric label"
        return f'; make the column plain numbers, or leave it out with ignore = ["{self._name}"]'
