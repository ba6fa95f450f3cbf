"""What the network readers share: a file's rows, and the agents that its cells name."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from flockopt.data.tables import TableOptions, limits
from flockopt.data.tables.names import category_name, counted, quoted
from flockopt.data.tables.numerals import detect_decimal, parse_number
from flockopt.data.tables.rows import Row
from flockopt.data.tables.sources import open_rows
from flockopt.errors import InputError, listing, suggestion

MOST_BYTES = 50 * limits.MEGABYTE


def warn(path: Path, message: str) -> None:
    logging.getLogger("flockopt").warning("%s: %s", path, message)


class AgentIds:
    """Finds an agent by its id or, where that is unambiguous, by a loose spelling of it."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self._exact = {agent: index for index, agent in enumerate(ids)}
        loose = [category_name(agent) for agent in ids]
        uses = Counter(loose)
        self._loose = {name: index for index, name in enumerate(loose) if uses[name] == 1}

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, cell: str) -> bool:
        return self.find(cell) is not None

    def find(self, cell: str) -> int | None:
        index = self._exact.get(cell.strip())
        return self._loose.get(category_name(cell)) if index is None else index

    def index(self, cell: str, where: str) -> int:
        index = self.find(cell)
        if index is not None:
            return index
        if not cell.strip():
            raise InputError(f"{where}: an agent's name is missing")
        numbered = cell.strip().isdigit()
        advice = f"the ids are {listing(self.ids)}" if numbered else suggestion(cell.strip(), self.ids)
        raise InputError(f"{where}: {quoted(cell)} is not an agent; {advice}")


class Sheet:
    """All the rows of a network file, without comments and empty columns."""

    def __init__(self, path: Path) -> None:
        limits.check_file(path, MOST_BYTES)
        source = open_rows(path, TableOptions())
        for note in source.notes:
            warn(path, note)
        rows = [row for row in source.rows() if not row.cells[0].startswith(("#", "%")) or _is_error(row)]
        if not rows:
            raise InputError(f"{path}: is empty")
        used = sorted({column for row in rows for column, cell in enumerate(row.cells) if cell.strip()})
        self.path = path
        self.rows = [Row(row.number, _trimmed([row.cell(column) for column in used])) for row in rows]
        self._delimiter = source.delimiter

    def where(self, row: Row) -> str:
        return f"{self.path}, row {row.number}"

    def decimal(self, rows: Iterable[tuple[int, Sequence[str]]]) -> str:
        return detect_decimal(self.path, rows, self._delimiter, "save the file as .xlsx")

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
