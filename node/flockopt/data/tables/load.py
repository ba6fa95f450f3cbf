"""Read a table into a dataset."""

from dataclasses import replace

from flockopt.data.tables.accumulator import RowAccumulator
from flockopt.data.tables.columns import assign_roles
from flockopt.data.tables.dataset import Dataset, TableOptions
from flockopt.data.tables.identifiers import identifier_warnings
from flockopt.data.tables.numeric import NotANumberError, describe_text_columns
from flockopt.data.tables.sources import Source, open_table
from flockopt.data.tables.table import Table
from flockopt.errors import InputError


def load_dataset(source: Source, options: TableOptions) -> Dataset:
    """Read a file, whose contents decide its format, or a table that is in memory."""
    table = open_table(source, options)
    roles = assign_roles(table, options)
    try:
        data = read_dataset(table, options)
    except NotANumberError as error:
        raise InputError(describe_text_columns(table, roles, options) or str(error)) from None
    if options.features is not None:
        return data
    return replace(data, warnings=(*data.warnings, *identifier_warnings(data)))


def read_dataset(table: Table, options: TableOptions) -> Dataset:
    roles = assign_roles(table, options)
    accumulator = RowAccumulator(table, roles, options)
    for row_numbers, cells in table.blocks(roles):
        accumulator.add(row_numbers, cells)
    return accumulator.finish()
