"""Choose the reader for a file of rows."""

from pathlib import Path

from flockopt.data.tables.dataset import TableOptions
from flockopt.data.tables.delimited import open_delimited
from flockopt.data.tables.rows import RowSource, leading_bytes
from flockopt.data.tables.workbook import open_workbook


def open_rows(path: Path, options: TableOptions) -> RowSource:
    if leading_bytes(path).startswith(b"PK\x03\x04"):
        return open_workbook(path, options.sheet)
    return open_delimited(path, options.delimiter, options.encoding)
