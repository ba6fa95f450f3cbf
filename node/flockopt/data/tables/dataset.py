"""What to take from a table, and what comes out."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from flockopt.arrays import Array, Indices

Codes = Sequence[str | float]


@dataclass(frozen=True)
class TableOptions:
    """How to read a table. A column is a name or a number counted from 1; None means "detect"."""

    label: str | int | None = None
    features: Sequence[str | int] | None = None
    ignore: Sequence[str | int] = ()
    missing: Literal["error", "drop"] = "error"
    group: str | int | None = None
    classify: bool = True
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: str | int | None = None
    header: bool | None = None
    categorical: Sequence[str | int] = ()
    missing_values: Codes | Mapping[str, Codes] = ()
    many_classes: bool = False
    labelled: bool = True

    @property
    def columns(self) -> list[str | int]:
        """All that the options name."""
        coded = self.missing_values if isinstance(self.missing_values, Mapping) else ()
        named = (self.label, self.group, *self.ignore, *(self.features or ()), *self.categorical, *coded)
        return [column for column in named if column is not None]


def _no_rows() -> Indices:
    return np.zeros(0, np.int64)


@dataclass(frozen=True)
class Dataset:
    """The complete rows of a table, in file order.

    `columns`, `classes` and `group_names` are normalised, so they compare equal across files. `labels` holds
    numeric targets or indices into `classes`; `groups` holds indices into `group_names`.
    """

    features: Array
    columns: tuple[str, ...]
    labels: Array
    classes: tuple[str, ...] = ()
    groups: Indices | None = None
    group_names: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """They give row numbers and quote no row, since a device sends them to the operator."""
    categories: Mapping[int, tuple[str, ...]] = field(default_factory=dict)
    """The values, as written, of each feature that holds indices into them."""
    written_columns: tuple[str, ...] = ()
    written_classes: tuple[str, ...] = ()
    written_label: str = ""
    width: int = 0
    """How many columns the table has, used or not."""
    sparse: bool = False
    """Whether a column that the file lacks is all zeros."""
    row_numbers: Indices = field(default_factory=_no_rows)
    dropped_rows: Indices = field(default_factory=_no_rows)

    @property
    def dropped(self) -> int:
        return len(self.dropped_rows)

    def take(self, rows: Indices) -> "Dataset":
        """Some of the rows, with the names of all."""
        return replace(self, features=self.features[rows], labels=self.labels[rows], groups=None)
