"""Gather blocks of values into a dataset, applying the rules for missing values and classes."""

from array import array
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.data.tables import limits
from flockopt.data.tables.classes import Categories
from flockopt.data.tables.columns import Roles
from flockopt.data.tables.dataset import Dataset, TableOptions
from flockopt.data.tables.names import counted, is_missing_class, is_missing_group
from flockopt.errors import InputError, listing

_FEWEST_ROWS_FOR_TOTALS = 6


class RowAccumulator:
    """A block has the columns in `order`: features, label, then any group. NaN marks a missing value."""

    def __init__(self, path: Path, roles: Roles, options: TableOptions) -> None:
        self._path = path
        self._options = options
        self._label_at = len(roles.features)
        self.order = [*roles.features, roles.label] + ([] if roles.group is None else [roles.group])
        self._names = [roles.names[column] for column in self.order]
        self._classes = Categories(is_missing_class)
        self._groups = Categories(is_missing_group)
        # The encoder of each place in a block that holds categories, not numbers.
        self.categories = {self._label_at: self._classes} if options.classify else {}
        if roles.group is not None:
            self.categories[self._label_at + 1] = self._groups
        # These grow in place, where joining blocks at the end would need the memory twice.
        self._features = array("d")
        self._labels = array("d")
        self._group_codes = array("d")
        self._row_numbers = array("q")
        self._gaps: Counter[str] = Counter()
        self._dropped = 0
        self._first_dropped = 0

    def add(self, row_numbers: Sequence[int], block: Array) -> None:
        numbers = np.array(row_numbers, np.int64)
        gaps = np.isnan(block)
        incomplete = gaps.any(axis=1)
        if incomplete.any():
            self._count_gaps(int(numbers[incomplete][0]), gaps[incomplete])
            block, numbers = block[~incomplete], numbers[~incomplete]
        limits.check_shape(self._path, len(self._labels) + len(block), len(self.order))
        self._features.frombytes(block[:, : self._label_at].tobytes())
        self._labels.frombytes(block[:, self._label_at].tobytes())
        self._group_codes.frombytes(block[:, self._label_at + 1 :].tobytes())
        self._row_numbers.frombytes(numbers.tobytes())

    def _count_gaps(self, first_row: int, gaps: Mask) -> None:
        if self._options.missing != "drop":
            raise InputError(
                f"{self._path}, row {first_row}, column {self._names[int(gaps[0].argmax())]!r}: the value is "
                'missing; fill it in, or set missing = "drop" to leave out incomplete rows'
            )
        self._first_dropped = self._first_dropped or first_row
        self._dropped += len(gaps)
        self._gaps += Counter(dict(zip(self._names, gaps.sum(axis=0).tolist(), strict=True)))

    def finish(self, notes: Sequence[str]) -> Dataset:
        gaps = listing(f"{count:,} in {name!r}" for name, count in self._gaps.most_common())
        if not self._labels:
            cause = f"every row has a missing value ({gaps})" if self._dropped else "has no data rows"
            raise InputError(f"{self._path}: {cause}")
        notes = list(notes)
        if self._dropped:
            notes.append(
                f"Dropped {self._dropped:,} of {counted(self._dropped + len(self._labels), 'row')} for "
                f"missing values: {gaps} (first: row {self._first_dropped})."
            )
        features = np.frombuffer(self._features).reshape(-1, self._label_at)
        labels = np.frombuffer(self._labels)
        classes: tuple[str, ...] = ()
        if self._options.classify:
            classes, labels = self._two_classes(labels)
        elif _is_sum_of_the_rest(labels) and all(map(_is_sum_of_the_rest, features.T)):
            raise InputError(
                f"{self._path}, row {self._row_numbers[-1]}: is the sum of the rows above it; "
                "remove this row of totals"
            )
        group_names, groups = (
            self._groups.in_order(np.frombuffer(self._group_codes)) if self._group_codes else ((), None)
        )
        columns = tuple(self._names[: self._label_at])
        return Dataset(features, columns, labels, classes, groups, group_names, self._dropped, tuple(notes))

    def _two_classes(self, codes: Array) -> tuple[tuple[str, ...], Array]:
        classes, indices = self._classes.in_order(codes)
        if len(classes) > 2:
            _, firsts, counts = np.unique(indices, return_index=True, return_counts=True)
            rarest = int(np.lexsort((-firsts, counts))[0])
            raise InputError(
                f"{self._path}: the label column {self._names[self._label_at]!r} has {len(classes):,} "
                f"classes ({listing(map(repr, classes), 8)}), but a classifier takes two; the rarest, "
                f"{classes[rarest]!r}, is first in row {self._row_numbers[firsts[rarest]]}"
            )
        return classes, indices.astype(np.float64)


def _is_sum_of_the_rest(column: Array) -> bool:
    if len(column) < _FEWEST_ROWS_FOR_TOTALS or column[-1] == 0:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        return bool(np.isclose(column[:-1].sum(), column[-1], rtol=1e-6, atol=0))
