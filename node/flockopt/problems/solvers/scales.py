"""A natural length for each variable, read from the problem's own numbers, so that it follows their units."""

import numpy as np

from flockopt.arrays import Array, Indices


def natural_lengths(rows: Indices, columns: Indices, entries: Array, gaps: Array, count: int) -> Array:
    """How far each variable must typically move to close the gaps of its rows; 0 if nothing tells.

    The matrix comes as its entries. A row without a gap takes one from its variables' lengths.
    """
    used = entries != 0
    rows, columns, entries = rows[used], columns[used], np.abs(entries[used])
    lengths, gaps = np.zeros(count), gaps.copy()
    while (telling := (gaps[rows] > 0) & (lengths[columns] == 0)).any():
        found = _medians(columns[telling], gaps[rows[telling]] / entries[telling], count)
        lengths += found
        if not found.any():
            break
        gaps = np.where(gaps > 0, gaps, _medians(rows, entries * lengths[columns], len(gaps)))
    return lengths


def gaps_at(image: Array, gross: Array, target: Array | float) -> Array:
    """|image − target|, or 0 where that is infinite or may be mere rounding."""
    gaps = np.abs(image - target)
    return np.where(np.isfinite(gaps) & (gaps > 1e-11 * gross), gaps, 0.0)


def _medians(groups: Indices, values: Array, count: int) -> Array:
    """The upper median of each group's positive values."""
    usable = (values > 0) & np.isfinite(values)
    groups, values = groups[usable], values[usable]
    counts, medians = np.bincount(groups, minlength=count), np.zeros(count)
    middles = np.cumsum(counts) - counts + counts // 2
    medians[counts > 0] = values[np.lexsort((values, groups))][middles[counts > 0]]
    return medians
