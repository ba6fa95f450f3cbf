"""A table whose columns are arrays: one in memory, or from a binary file."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from flockopt.data.tables import limits
from flockopt.data.tables.names import counted, row_list
from flockopt.data.tables.numerals import is_number
from flockopt.data.tables.rows import Row
from flockopt.data.tables.table import BLOCK_CELLS, Block, Column, Roles, Table, as_text
from flockopt.data.tables.totals import Totals, doubt_warnings, find_totals, summary_word
from flockopt.errors import InputError


class ColumnTable(Table):
    """Arrays of equal length."""

    def __init__(
        self,
        path: Path | str,
        headings: Sequence[str],
        columns: Sequence[Column],
        row_numbers: Sequence[int] | None = None,
    ) -> None:
        super().__init__(path, headings)
        if not columns:
            raise InputError(f"{path}: has no columns")
        limits.check_shape(path, len(columns[0]), len(columns))
        self.columns = columns
        self.index: Column | None = None
        """pandas' names for the rows. They are no column, but may say "Total"."""
        self._row_numbers = row_numbers or range(1, len(columns[0]) + 1)

    def blocks(self, roles: Roles) -> Iterator[Block]:
        totals, numbers, columns = self._totals(roles), self._row_numbers, self.columns
        if skipped := sorted(totals.rows):
            kept = ~np.isin(numbers, skipped)
            numbers, columns = np.array(numbers)[kept].tolist(), [column[kept] for column in columns]
            self.warnings = [f"Skipped {counted(len(skipped), 'row')} of totals ({row_list(skipped)})."]
        if totals.doubtful:
            self.warnings = self.warnings[: bool(skipped)] + doubt_warnings(totals.doubtful)
        return self._blocks(numbers, columns)

    @staticmethod
    def _blocks(numbers: Sequence[int], columns: Sequence[Column]) -> Iterator[Block]:
        step = max(1000, BLOCK_CELLS // len(columns))
        for start in range(0, len(numbers), step):
            rows = slice(start, start + step)
            yield numbers[rows], [column[rows] for column in columns].__getitem__

    def _totals(self, roles: Roles) -> Totals:
        """Those that the table's CSV would have, where the index comes first."""
        columns = [*self.columns, *([] if self.index is None else [self.index])]
        for leftmost in (*range(len(self.columns), len(columns)), 0):
            if roles.skips_totals and columns[leftmost].dtype.kind in "OSTU":
                words = as_text(columns[leftmost])
                if any(map(summary_word, set(words))):
                    break
        else:
            return Totals(set(), set())

        def rows() -> Iterator[Row]:
            for numbers, cells in self._blocks(self._row_numbers, columns):
                texts = zip(*(as_text(cells(at)) for at in range(len(columns))), strict=True)
                yield from map(Row, numbers, map(list, texts))

        among_numbers = leftmost not in roles.categorical and 2 * sum(map(is_number, words)) >= len(words)
        return find_totals(rows, leftmost, among_numbers, roles, self.decimal)
