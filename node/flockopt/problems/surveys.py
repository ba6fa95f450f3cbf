"""What an agent tells of its rows, and what all agents then share."""

from dataclasses import dataclass, field
from typing import Any

from flockopt.arrays import Array


@dataclass(frozen=True)
class Survey:
    rows: int
    columns: list[str]
    classes: list[str]
    sums: Array | None = None
    squares: Array | None = None
    """Of the deviations from the agent's own mean. Both are told only of rows that are to be standardised."""
    categories: dict[str, list[str]] = field(default_factory=dict)
    """The values of each categorical column, as written."""
    written_columns: list[str] = field(default_factory=list)
    written_classes: list[str] = field(default_factory=list)
    label: str = ""
    width: int = 0
    """How many columns its table has, used or not."""
    sparse: bool = False
    """Whether a column that it lacks is all zeros."""
    lone_classes: list[str] = field(default_factory=list)
    """Those with just one row, which may be slips of the pen."""


@dataclass(frozen=True)
class Scaling:
    columns: list[str]
    positive: str | None
    """Of two classes, the one that counts as +1."""
    mean: Any
    deviation: Any
    """Each is one number for all features, or an array. A categorical column has a feature for each value."""
    categories: dict[str, list[str]] = field(default_factory=dict)
    classes: list[str] = field(default_factory=list)
    """If there are more than two."""


@dataclass(frozen=True)
class Design:
    """What it takes to turn a learning run's x into a model. Names are as the user wrote them."""

    kind: str
    label: str
    columns: list[str]
    classes: list[str]
    """Of two, the second is +1."""
    scaling: Scaling
    intercept: bool
    lasso: bool
    width: int
    reading: dict[str, Any]
    """The keys for missing values."""

    @property
    def categories(self) -> dict[str, list[str]]:
        values, names = self.scaling.categories, zip(self.scaling.columns, self.columns, strict=True)
        return {written: values[name] for name, written in names if name in values}
