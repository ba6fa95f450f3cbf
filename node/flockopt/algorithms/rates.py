"""Steps and momenta: scale / (k + offset)^power, for all agents or for each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from flockopt.arrays import Array


class Rate(NamedTuple):
    scale: float
    power: float = 0.0
    offset: float = 1.0

    def at(self, k: int) -> float:
        return float(self.scale / (k + self.offset) ** self.power)

    def written(self) -> float | dict[str, float]:
        """As an experiment file has it."""
        return self._asdict() if self.power else self.scale

    def __str__(self) -> str:
        if not self.power:
            return f"{self.scale:g}"
        return f"{{ scale = {self.scale:g}, power = {self.power:g}, offset = {self.offset:g} }}"


class Rates:
    """The rates of some agents: a number when they are alike, and otherwise a column."""

    def __init__(self, rates: Sequence[Rate]) -> None:
        self._common = rates[0] if len(set(rates)) == 1 else None
        self._constant = rates[0].at(0) if self._common and not self._common.power else None
        self._scale, self._power, self._offset = np.array(rates, float).T[:, :, None]

    def at(self, k: int) -> Array | float:
        if self._constant is not None:
            return self._constant
        if self._common is not None:
            return self._common.at(k)
        column: Array = self._scale / (k + self._offset) ** self._power
        return column
