"""A text file or a sheet, in which the table has to be found among titles and remarks."""

from collections.abc import Iterator

from flockopt.data.tables.body import Body
from flockopt.data.tables.dataset import TableOptions
from flockopt.data.tables.layout import find_layout
from flockopt.data.tables.numerals import detect_decimal
from flockopt.data.tables.rows import RowSource
from flockopt.data.tables.table import Block, Roles, Table, blocks_of


class RowTable(Table):
    def __init__(self, source: RowSource, options: TableOptions) -> None:
        self._source, self._options = source, options
        self._layout = layout = find_layout(source, options)
        super().__init__(source.path, layout.names)
        self.empty, self.notes = layout.empty_columns, list(source.notes)
        self.decimal = options.decimal or "."
        self._decimal_is_known = options.decimal is not None
        if layout.header is None and options.header is None:
            self.notes.append(
                f"No header was found, so row {layout.first_row} is data; if not, set header = true."
            )

    @property
    def last_heading_row(self) -> int:
        """The number of the header's row, or of a row of units below it."""
        return max((row.number for row in (self._layout.header, *self._layout.skipped) if row), default=0)

    def blocks(self, roles: Roles) -> Iterator[Block]:
        body, numeric = Body(self._source, self._layout, roles, self._options.decimal), roles.numeric
        for numbers, cells in blocks_of(body, len(self.headings)):
            # Whole numbers need no decimal mark, and looking for one would read the file twice.
            texts = ("".join(cells(column)) for column in numeric)
            if not self._decimal_is_known and any("." in text or "," in text for text in texts):
                self._find_decimal(body, numeric)
            yield numbers, cells
        self.warnings = body.warnings()

    def _find_decimal(self, body: Body, numeric: list[int]) -> None:
        cells = ((row.number, [row.cells[at] for at in numeric]) for row in body)
        remedy = 'set decimal = "." or decimal = ","'
        self.decimal = detect_decimal(self.path, cells, self._source.delimiter, remedy)
        self._decimal_is_known = True
        if self.decimal == ",":
            self.notes.append("Numbers were read with a decimal comma.")
