"""A file as numbered rows of text cells, whatever its format."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple


class Row(NamedTuple):
    number: int
    cells: list[str]

    def filled(self) -> list[str]:
        return [cell for cell in self.cells if cell.strip()]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""

    def is_dashes(self) -> bool:
        """A rule below a header, or the units of columns that have none."""
        return not any(cell.strip(" -–—") for cell in self.cells)

    def __str__(self) -> str:
        return ", ".join(cell.strip() for cell in self.filled())


@dataclass(frozen=True)
class RowSource:
    """`rows()` starts from the top on each call, and leaves out blank rows."""

    path: Path
    rows: Callable[[], Iterator[Row]]
    delimiter: str | None
    notes: tuple[str, ...]
