"""What an agent tells of its rows, and the scaling that all agents then share."""

from dataclasses import dataclass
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


@dataclass(frozen=True)
class Scaling:
    columns: list[str]
    positive: str | None
    """The class that counts as +1."""
    mean: Any
    deviation: Any
    """Each is one number for all columns, or an array."""
