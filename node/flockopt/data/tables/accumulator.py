"""Gather blocks of cells into a dataset, applying the rules for missing values and classes."""

import re
from array import array
from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np

from flockopt.arrays import Array, Indices, Mask
from flockopt.data.tables import limits
from flockopt.data.tables.classes import Categories
from flockopt.data.tables.dataset import Dataset, TableOptions
from flockopt.data.tables.names import counted, is_missing_class, is_missing_group, is_plain_number, row_list
from flockopt.data.tables.numeric import NumericColumn
from flockopt.data.tables.table import Cells, Roles, Table, as_text
from flockopt.errors import InputError, listing

_FEWEST_ROWS_FOR_TOTALS = 6


class RowAccumulator:
    def __init__(self, table: Table, roles: Roles, options: TableOptions) -> None:
        self._table, self._roles, self._options = table, roles, options
        self._path = table.path
        self._used = roles.used
        self._names = [roles.names[column] for column in self._used]
        self._readers = [self._reader(place, column) for place, column in enumerate(self._used)]
        # These grow in place, where joining blocks at the end would need the memory twice.
        self._features, self._others = array("d"), array("d")
        self._row_numbers, self._dropped = array("q"), array("q")
        self._gaps: Counter[str] = Counter()

    def _reader(self, place: int, column: int) -> Categories | NumericColumn:
        roles = self._roles
        is_group = roles.group is not None and place == len(self._used) - 1
        is_target = column == roles.label and not is_group and not self._options.classify
        if is_target or column not in roles.categorical:
            return NumericColumn(self._table, roles, column)
        codes = roles.missing_values.get(column, ())
        return Categories(is_missing_group if is_group else is_missing_class, codes)

    def add(self, row_numbers: Sequence[int], cells: Callable[[int], Cells]) -> None:
        block = np.empty((len(row_numbers), len(self._used)))
        for place, (column, reader) in enumerate(zip(self._used, self._readers, strict=True)):
            if isinstance(reader, Categories):
                block[:, place] = reader.encode(as_text(cells(column)))
            else:
                block[:, place] = reader.parse(row_numbers, cells(column))
        numbers = np.array(row_numbers, np.int64)
        gaps = np.isnan(block)
        incomplete = gaps.any(axis=1)
        if incomplete.any():
            self._count_gaps(numbers[incomplete], gaps[incomplete])
            block, numbers = block[~incomplete], numbers[~incomplete]
        limits.check_shape(self._path, len(self._row_numbers) + len(block), len(self._used))
        count = len(self._roles.features)
        self._features.frombytes(block[:, :count].tobytes())
        self._others.frombytes(block[:, count:].tobytes())
        self._row_numbers.frombytes(numbers.tobytes())

    def _count_gaps(self, rows: Indices, gaps: Mask) -> None:
        if self._options.missing != "drop":
            raise InputError(
                f"{self._path}, row {rows[0]}, column {self._names[int(gaps[0].argmax())]!r}: the value is "
                'missing; fill it in, or set missing = "drop" to leave out incomplete rows'
            )
        self._dropped.frombytes(rows.tobytes())
        self._gaps += Counter(dict(zip(self._names, gaps.sum(axis=0).tolist(), strict=True)))

    def finish(self) -> Dataset:
        table, roles = self._table, self._roles
        count, rows = len(roles.features), len(self._row_numbers)
        gaps = listing(f"{count:,} in {name!r}" for name, count in self._gaps.most_common())
        if not rows:
            cause = f"every row has a missing value ({gaps})" if self._dropped else "has no data rows"
            raise InputError(f"{self._path}: {cause}")
        warnings = list(table.warnings)
        if self._dropped:
            warnings.append(
                f"Dropped {len(self._dropped):,} of {counted(len(self._dropped) + rows, 'row')} for "
                f"missing values: {gaps} ({row_list(self._dropped)})."
            )
        features = np.frombuffer(self._features).reshape(rows, count)
        columns = [*features.T, *np.array(self._others).reshape(rows, -1).T.copy()]
        names: dict[int, tuple[str, ...]] = {}
        written: dict[int, tuple[str, ...]] = {}
        for place, reader in enumerate(self._readers):
            if isinstance(reader, Categories):
                names[place], columns[place][:] = reader.in_order(columns[place])
                written[place] = tuple(reader.written[name] for name in names[place])
                if pairs := [
                    f"{reader.written[name]!r} and {other!r}"
                    for name, other in reader.respelt.items()
                    if self._used[place] != roles.group or is_plain_number(name)
                ]:
                    warnings.append(
                        f"In column {self._names[place]!r}, these were read as one value: "
                        f"{listing(pairs, 5)}. Rename one of a pair to keep them apart."
                    )
        labelled, last = roles.label is not None, len(columns) - 1
        if labelled and self._options.classify:
            self._check_classes(names[count], columns[count])
        elif labelled:
            self._refuse_totals([column for place, column in enumerate(columns) if place not in names])
        return Dataset(
            features,
            tuple(self._names[:count]),
            columns[count] if labelled else np.zeros(rows),
            classes=names.get(count, ()) if labelled else (),
            groups=None if roles.group is None else columns[last].astype(np.int64),
            group_names=() if roles.group is None else names[last],
            notes=(*table.notes, *roles.notes),
            warnings=tuple(warnings),
            categories={place: values for place, values in written.items() if place < count},
            written_columns=tuple(roles.written[column] for column in roles.features),
            written_classes=written.get(count, ()) if labelled else (),
            written_label="" if roles.label is None else roles.written[roles.label],
            width=len(table.headings) - len(table.empty),
            sparse=table.sparse,
            row_numbers=np.frombuffer(self._row_numbers, np.int64),
            dropped_rows=np.array(self._dropped, np.int64),
        )

    def _refuse_totals(self, numeric: list[Array]) -> None:
        if len(numeric) > 1 and all(map(_is_sum_of_the_rest, numeric)):
            raise InputError(
                f"{self._path}, row {self._row_numbers[-1]}: is the sum of the rows above it; "
                "remove this row of totals"
            )

    def _check_classes(self, classes: tuple[str, ...], indices: Array) -> None:
        if len(classes) <= 2:
            return
        has = (
            f"{self._path}: the label column {self._names[len(self._roles.features)]!r} has {len(classes):,}"
        )
        if not self._options.many_classes:
            _, firsts, counts = np.unique(indices, return_index=True, return_counts=True)
            rarest = int(np.lexsort((-firsts, counts))[0])
            raise InputError(
                f"{has} classes ({listing(map(repr, classes), 8)}), but this classifier takes two; "
                f"the rarest, {classes[rarest]!r}, is first in row {self._row_numbers[firsts[rarest]]}. "
                'kind = "logistic" takes more'
            )
        # Refusing here also keeps a device from sending its targets to the operator as classes.
        amounts = any(re.fullmatch(r"-?\d+\.\d+", name) for name in classes)
        scattered = 2 * len(classes) > len(indices) and (amounts or len(classes) > 30)
        if scattered or (amounts and len(classes) > 20) or len(classes) > limits.MOST_CLASSES:
            raise InputError(
                f"{has} different values in {counted(len(indices), 'row')}, too many for classes; "
                'choose another label, or use kind = "least-squares" for an amount'
            )


def _is_sum_of_the_rest(column: Array) -> bool:
    if len(column) < _FEWEST_ROWS_FOR_TOTALS or column[-1] == 0:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isclose(column[:-1].sum(), column[-1], rtol=1e-6, atol=0))
