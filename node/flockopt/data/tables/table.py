"""A table of any format, as headings and blocks of columns."""

import abc
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockopt.data.tables.rows import Row

Column = NDArray[Any]
Cells = Sequence[str] | Column
Block = tuple[Sequence[int], Callable[[int], Cells]]
"""Some rows' numbers, and their cells by column."""

BLOCK_CELLS = 50_000


@dataclass(frozen=True)
class Roles:
    """Column positions, counted from 0. `names` and `written` have an entry for every column of the table."""

    names: tuple[str, ...]
    written: tuple[str, ...]
    features: tuple[int, ...]
    label: int | None
    group: int | None
    categorical: frozenset[int]
    """The columns of values that are names and not amounts: features, a label of classes, the group."""
    missing_values: dict[int, Sequence[str | float]]
    notes: tuple[str, ...]

    @property
    def used(self) -> list[int]:
        """The features, the label, and the group."""
        return [column for column in (*self.features, self.label, self.group) if column is not None]

    @property
    def skips_totals(self) -> bool:
        """Rows to predict are all kept, so that the predictions line up with them."""
        return self.label is not None

    @property
    def numeric(self) -> list[int]:
        return [column for column in self.used if column not in self.categorical]


class Table(abc.ABC):
    def __init__(self, path: Path | str, headings: Sequence[str]) -> None:
        self.path = path
        self.headings = list(headings)
        """As written, with "" for a column that has none."""
        self.empty: frozenset[int] = frozenset()
        """The columns with neither a heading nor values."""
        self.nominal: frozenset[int] = frozenset()
        """The columns that the file itself declares to be categories."""
        self.sparse = False
        self.is_pair = False
        """Whether it was given as (X, y), so that the last column is the label by any name."""
        self.decimal = "."
        """The mark that applies to the block that was read last."""
        self.notes: list[str] = []
        self.warnings: list[str] = []

    @abc.abstractmethod
    def blocks(self, roles: Roles) -> Iterator[Block]:
        """From the top on each call. The notes and warnings are whole once it has reached the end."""


def blocks_of(rows: Iterable[Row], width: int) -> Iterator[Block]:
    """Rows a block at a time, so that a file's text is never all in memory."""
    rows = iter(rows)
    while batch := list(islice(rows, max(1, BLOCK_CELLS // width))):
        yield [row.number for row in batch], list(zip(*(row.cells for row in batch), strict=True)).__getitem__


def as_text(cells: Cells) -> Sequence[str]:
    if not isinstance(cells, np.ndarray):
        return cells
    if cells.dtype.kind in "mM" or (cells.dtype.kind == "f" and cells.itemsize < 8):
        return ["" if cell == "NaT" else cell for cell in cells.astype(str).tolist()]
    return [_text(cell) for cell in cells.tolist()]


def _text(cell: object) -> str:
    if isinstance(cell, bytes):
        return cell.decode(errors="backslashreplace")
    return "" if cell is None or type(cell).__name__ == "NaTType" else str(cell)
