"""The array types, the error and the canonical link list that the package shares."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Indices = NDArray[np.int64]
Mask = NDArray[np.bool_]


class TopologyError(ValueError):
    """A graph, schedule or weight matrix cannot be used; the message says why."""


def canonical(pairs: Iterable[Sequence[int]] | Indices, directed: bool = False) -> Indices:
    """Links as sorted rows, each once: (i, j) with i < j, or if `directed`, (from, to)."""
    ends = np.asarray(pairs if isinstance(pairs, np.ndarray) else list(pairs), np.int64).reshape(-1, 2)
    keys = np.unique(pair_keys(ends, directed))
    return np.column_stack((keys >> 32, keys & 0xFFFFFFFF))


def pair_keys(pairs: Indices, directed: bool = False) -> Indices:
    """One number per link; unless `directed`, the same for both of its directions."""
    first, second = pairs.T if directed else (pairs.min(axis=1), pairs.max(axis=1))
    keys: Indices = (first << 32) | second
    return keys


def locate(edges: Indices, pairs: Iterable[Sequence[int]] | Indices, directed: bool = False) -> Indices:
    """The row of each pair in a canonical link list, or -1."""
    ends = np.asarray(pairs if isinstance(pairs, np.ndarray) else list(pairs), np.int64).reshape(-1, 2)
    if not len(edges):
        return np.full(len(ends), -1)
    keys, wanted = pair_keys(edges, directed), pair_keys(ends, directed)
    rows = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    return np.where(keys[rows] == wanted, rows, -1)


def both_ways(edges: Indices) -> Indices:
    """Arcs as rows (sender, receiver): arc e runs i to j along link e, and arc e + len(edges) back."""
    return np.concatenate((edges, edges[:, ::-1]))


def locate_arcs(edges: Indices, senders: ArrayLike, receivers: ArrayLike) -> Indices:
    """The number that `both_ways` gives each arc, or -1; senders and receivers broadcast."""
    ends = np.column_stack(np.broadcast_arrays(senders, receivers)).astype(np.int64)
    links = locate(edges, ends)
    return np.where(links < 0, -1, links + len(edges) * (ends[:, 0] > ends[:, 1]))
