"""Guessing where a method's arrays will be for the next problem, from where they were for the last three."""

import numpy as np

from flockopt.arrays import Array, Mask


class Trend:
    def __init__(self) -> None:
        self._past: dict[str, tuple[Array, Array]] = {}
        """Each array as it last was, and its move before that. NaN is what is not known."""

    def ahead(self, name: str, array: Array, solved: Mask) -> Array:
        """An entry goes on by the smaller of its last two moves, if they agree, so no jump is repeated."""
        now = np.where(solved[:, None], array, np.nan)
        last, before = self._past.get(name, (np.nan, np.nan))
        self._past[name] = now, (move := now - last)
        smaller = np.where(np.abs(move) < np.abs(before), move, before)
        return np.where(np.sign(move) == np.sign(before), array + smaller, array)
