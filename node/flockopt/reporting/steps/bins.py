"""Thinning steps to what a chart has room for, with no extreme and no mark lost."""

import numpy as np

from flockopt.arrays import Array, Indices, Mask


class Bins:
    """Runs of `width` steps. Widths are powers of two, so a growing chart keeps its shape."""

    def __init__(self, step: Indices, most: int) -> None:
        first, stop = int(step[0]), int(step[-1]) + 1
        self.width = 1 << ((stop - first - 1) // most).bit_length()
        number = step // self.width - first // self.width
        self._filled, self._starts = np.unique(number, return_index=True)
        starts = (first // self.width + np.arange(number[-1] + 2)) * self.width
        self.edges: Indices = starts.clip(first, stop)
        """Each bin's first step, and the one after the last."""

    @property
    def along(self) -> Array:
        """Where a `line` has its points: both ends of each bin, with a step's number in its middle."""
        return np.asarray(np.repeat(self.edges, 2)[1:-1] - 0.5, float)

    def count(self, marked: Mask) -> Indices:
        counts = np.zeros(len(self.edges) - 1, np.int64)
        counts[self._filled] = np.add.reduceat(marked, self._starts, dtype=np.int64)
        return counts

    def reduce(self, join: np.ufunc, values: Array) -> Array:
        """NaN for a bin that has no step."""
        reduced = np.full((len(self.edges) - 1, *values.shape[1:]), np.nan)
        reduced[self._filled] = join.reduceat(values, self._starts)
        return reduced

    def line(self, values: Array) -> Array:
        """Each bin's least and greatest value, in the order in which the line is heading."""
        low, high = self.reduce(np.fmin, values), self.reduce(np.fmax, values)
        middle = np.pad(low / 2 + high / 2, 1, "edge")
        falling = middle[2:] < middle[:-2]
        return np.column_stack((np.where(falling, high, low), np.where(falling, low, high))).ravel()

    def band(self, low: Array, high: Array) -> tuple[Array, Array]:
        return np.repeat(self.reduce(np.fmin, low), 2), np.repeat(self.reduce(np.fmax, high), 2)
