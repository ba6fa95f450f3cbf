"""A live run's table of inputs: a row for each step, and a column for each number."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from flockopt.arrays import Array
from flockopt.data.notices import warn
from flockopt.data.tables import TableOptions
from flockopt.data.tables.names import tidy
from flockopt.data.tables.numeric import NumericColumn
from flockopt.data.tables.row_table import RowTable
from flockopt.data.tables.sources import Source, open_table
from flockopt.data.tables.table import Roles
from flockopt.errors import InputError, listing

_MOST_CELLS = 100_000_000


def read_input_table(
    source: Source, options: TableOptions, is_input: Callable[[str], bool], expected: str, largest: float
) -> dict[str, Array]:
    """The columns whose heading `is_input`, with NaN for gaps. Any column `step` places the rows."""
    table = open_table(source, replace(options, header=True, labelled=False, classify=False))
    names = tuple(heading.strip() for heading in table.headings)
    wanted = [at for at, name in enumerate(names) if is_input(name)]
    if not wanted:
        raise InputError(
            f"{table.path}: has {listing(map(repr, filter(None, names)))}, and no input: {expected}"
        )
    for at in wanted:
        if names[at] in names[:at]:
            raise InputError(f"{table.path}: two columns are called {names[at]!r}")
    counter = [at for at, name in enumerate(names) if tidy(name) == "step" and at not in wanted][:1]
    if unused := [repr(name) for at, name in enumerate(names) if name and at not in wanted + counter]:
        warn(table.path, f"No input is called {listing(unused)}, so that is not used: {expected}.")
    roles = Roles(names, names, tuple(wanted + counter), None, None, frozenset(), {}, ())
    readers = {at: NumericColumn(table, roles, at) for at in roles.features}
    rows: list[int] = []
    blocks = []
    try:
        for numbers, cells in table.blocks(roles):
            rows += numbers
            blocks.append([reader.parse(numbers, cells(at)) for at, reader in readers.items()])
    except InputError as error:
        raise InputError(str(error).partition("; if it stands for a missing")[0]) from None
    for warning in table.warnings:
        warn(table.path, warning)
    if not rows:
        raise InputError(f"{table.path}: has no rows")
    columns = np.hstack(blocks)
    for column, row in np.argwhere(np.abs(columns) > largest)[:1].tolist():
        where = f"{table.path}, row {rows[row]}, column {names[roles.features[column]]!r}"
        raise InputError(f"{where}: {columns[column, row]:g} is too large to compute with")
    if counter:
        columns = _by_step(table.path, columns[:-1], columns[-1], rows)
    elif isinstance(table, RowTable) and rows[-1] - (top := table.last_heading_row + 1) >= len(rows):
        # The reader passes over rows without values, and the later ones must not move up.
        empty = listing(sorted(set(range(top, rows[-1])) - set(rows)))
        warn(table.path, f"The rows {empty} hold no values, and count as steps in which the last ones hold.")
        columns = _by_step(table.path, columns, np.array(rows, float) - top, rows)
    return {names[at]: column for at, column in zip(wanted, columns, strict=True)}


def _by_step(path: object, columns: Array, steps: Array, rows: list[int]) -> Array:
    wrong = ~((steps == np.floor(steps)) & (np.diff(steps, prepend=-1) > 0))
    wrong |= steps * len(columns) > _MOST_CELLS
    if wrong.any():
        at = int(wrong.argmax())
        raise InputError(
            f"{path}, row {rows[at]}, column 'step': the steps must be whole numbers that rise from 0 "
            f"to at most {_MOST_CELLS // len(columns):,}, and this is {steps[at]:g}"
        )
    placed = np.full((len(columns), int(steps[-1]) + 1), np.nan)
    placed[:, steps.astype(int)] = columns
    return placed
