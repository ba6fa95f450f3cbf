"""Read a table that is to have the columns of another: new rows to predict, or rows to test on."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

from flockopt.data.tables.dataset import Dataset, TableOptions
from flockopt.data.tables.load import read_dataset
from flockopt.data.tables.names import column_name, counted
from flockopt.data.tables.sources import Source, open_table
from flockopt.data.tables.table import Table
from flockopt.errors import InputError, listing


def load_like(
    source: Source, options: TableOptions, columns: Sequence[str], categorical: Sequence[str], width: int
) -> Dataset:
    """`columns` are the features wanted, and `width` counts all columns of the table that they come from.

    They are found by name. A table without a header has just those, in order, or is laid out like that one.
    """
    written = [*columns, *[str(options.label)] * options.labelled]
    wanted = [column_name(name) for name in written]
    codes = options.missing_values
    if isinstance(codes, Mapping):
        codes = {name: own for name, own in codes.items() if column_name(name) in wanted}
    options = replace(
        options, features=columns, categorical=categorical, ignore=(), group=None, missing_values=codes
    )
    table = open_table(source, options)
    if len(wanted) == 1 and [column_name(" ".join(table.headings))] == wanted != table.headings[:1]:
        # A lone column has no delimiter to detect, and its heading was split at the spaces.
        table = open_table(source, replace(options, delimiter=options.delimiter or "\t"))
    table.nominal = frozenset()
    if table.is_pair:
        _name_pair(table, columns, str(options.label) if options.labelled else None)
    if not any(table.headings):
        _name_by_position(table, written, width)
    there = {column_name(heading or f"column_{at}") for at, heading in enumerate(table.headings, 1)}
    # Columns such as `T` and `t` are told apart by their spelling, so neither stands for the other.
    uses = Counter(wanted)
    lacking = [
        name
        for name, plain in zip(written, wanted, strict=True)
        if plain not in there or (uses[plain] > 1 and name not in table.headings)
    ]
    if any(table.headings) and lacking:
        raise InputError(
            f"{table.path}: lacks the column{'s' * (len(lacking) > 1)} {listing(map(repr, lacking))}; "
            f"it has {listing(map(repr, filter(None, table.headings)), 20)}"
        )
    data = replace(read_dataset(table, options), columns=tuple(columns))
    last = max(
        (int(found[1]) for name in wanted if (found := re.fullmatch(r"feature_(\d+)", name))), default=0
    )
    known = {f"feature_{index}" for index in range("feature_0" not in wanted, max(last + 1, width))}
    if table.sparse and (new := [name for name in table.headings[:-1] if name not in known]):
        return replace(data, warnings=(*data.warnings, f"Ignored {listing(new)}, which no fitted row has."))
    return data


def _name_pair(table: Table, columns: Sequence[str], label: str | None) -> None:
    """In (X, y), y is the label, and an X without names has the features in order."""
    headings = table.headings
    if label is not None and column_name(label) not in map(column_name, headings):
        headings[-1] = label
    unnamed = [f"x_{at}" for at in range(1, len(columns) + 1)]
    if headings[:-1] == unnamed and not set(unnamed) & set(map(column_name, columns)):
        headings[:-1] = columns


def _name_by_position(table: Table, wanted: list[str], width: int) -> None:
    present = [at for at in range(len(table.headings)) if at not in table.empty]
    unnamed = all(re.fullmatch(r"column_\d+", name) for name in wanted)
    if unnamed and len(present) == width:
        return
    if len(present) != len(wanted):
        raise InputError(
            f"{table.path}: has {counted(len(present), 'column')} and no header, but these "
            f"{len(wanted):,} are needed, by name or in this order: {listing(wanted, 20)}"
        )
    for at, name in zip(present, wanted, strict=True):
        table.headings[at] = name
