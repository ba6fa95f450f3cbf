"""Choose the reader for a table, by its contents."""

from pathlib import Path

from flockopt.data.tables import limits
from flockopt.data.tables.arff import ArffTable, is_arff
from flockopt.data.tables.dataset import TableOptions
from flockopt.data.tables.delimited import open_delimited
from flockopt.data.tables.files import DataFile
from flockopt.data.tables.in_memory import InMemory
from flockopt.data.tables.libsvm import is_libsvm, read_libsvm
from flockopt.data.tables.matlab import is_matlab, read_matlab
from flockopt.data.tables.numpy_files import is_numpy_file, read_numpy
from flockopt.data.tables.parquet import is_parquet, read_parquet
from flockopt.data.tables.row_table import RowTable
from flockopt.data.tables.table import Table
from flockopt.data.tables.text import TextFile
from flockopt.data.tables.workbook import is_workbook, open_workbook
from flockopt.errors import InputError

Source = Path | InMemory
_BINARY = ((is_numpy_file, read_numpy), (is_matlab, read_matlab), (is_parquet, read_parquet))


def open_table(source: Source, options: TableOptions) -> Table:
    if options.decimal not in (None, ".", ","):
        raise InputError(f'decimal = {options.decimal!r} must be "." or ","')
    if isinstance(source, InMemory):
        return source.table()
    file = DataFile(source)
    if is_workbook(file):
        return RowTable(open_workbook(source, options.sheet), options)
    for recognises, read in _BINARY:
        if not file.packing and recognises(file):
            return read(file)
    text = TextFile(file, options.encoding)
    if text.size > limits.MOST_VALUES:
        limits.check_shape(source, text.count_lines(), 1)
    if is_arff(text):
        return ArffTable(text)
    if is_libsvm(text):
        return read_libsvm(text, options)
    return RowTable(open_delimited(text, options.delimiter), options)
