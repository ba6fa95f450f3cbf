"""Tables in Parquet files, and Arrow's tables in memory."""

from pathlib import Path
from typing import Any

import numpy as np

from flockopt.data.tables import limits
from flockopt.data.tables.column_table import ColumnTable
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.table import Column
from flockopt.errors import InputError, require_extra


def is_parquet(file: DataFile) -> bool:
    return file.start.startswith(b"PAR1\x15")


def read_parquet(file: DataFile) -> ColumnTable:
    try:
        require_extra("pyarrow", "parquet")
    except InputError as error:
        raise InputError(f"{file.path}: is a Parquet file; {error}") from None
    from pyarrow import parquet

    try:
        with file.open() as stream:
            source = parquet.ParquetFile(stream)
            facts = source.metadata
            limits.check_shape(file.path, facts.num_rows, facts.num_columns)
            unpacked = sum(facts.row_group(at).total_byte_size for at in range(facts.num_row_groups))
            limits.check_bytes(file.path, unpacked, limits.MOST_TABLE_BYTES)
            arrow = source.read(use_threads=False)
        index = (arrow.schema.pandas_metadata or {}).get("index_columns", ())
        table = arrow_table(
            file.path, arrow.select([name for name in arrow.column_names if name not in index])
        )
        if stored := [name for name in index if name in arrow.column_names]:
            table.index = arrow_table(file.path, arrow.select(stored[:1])).columns[0]
        return table
    except InputError:
        raise
    except Exception as error:  # Arrow's errors derive from several of Python's.
        raise InputError(f"{file.path}: is a damaged Parquet file ({error})") from None


def arrow_table(path: Path | str, arrow: Any) -> ColumnTable:
    from pyarrow import types

    def values(column: Any) -> Column:
        if types.is_integer(column.type) or types.is_floating(column.type):
            return np.asarray(column.to_numpy())
        return np.fromiter(column.to_pylist(), object, len(column))

    table = ColumnTable(path, arrow.column_names, [values(column) for column in arrow.columns])
    table.nominal = frozenset(at for at, kind in enumerate(arrow.schema.types) if types.is_dictionary(kind))
    return table
