"""Random numbers as a pure function of (seed, purpose, pair of agents, counter).

They come from the SplitMix64 finaliser, so devices with different NumPy versions agree.
"""

import enum

import numpy as np
from numpy.typing import NDArray

from flockopt_topologies.basics import Floats, Indices

Words = NDArray[np.uint64]
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class Purpose(enum.IntEnum):
    SCHEDULE = 1
    LOSS = 2
    RETRY_LOSS = 3
    JITTER = 4
    DUPLICATE = 5
    REORDER = 6
    NOISE = 7
    MOTION = 8
    BATCH = 16


def _scramble(words: Words) -> Words:
    """Scramble in place."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
    return words


def streams(seed: int, purpose: Purpose, pairs: Indices) -> Words:
    """One independent stream for each ordered pair."""
    base = _scramble(np.array([seed % 2**64], np.uint64) + np.array([purpose], np.uint64) * _GOLDEN)
    keys = ((pairs[:, 0] << 32) | pairs[:, 1]).astype(np.uint64)
    return _scramble(base + keys * _GOLDEN)


def uniform(stream: Words, counter: int | Indices) -> Floats:
    """Draws in [0, 1); streams and counters broadcast."""
    steps = np.array(counter, np.uint64, ndmin=1) * _GOLDEN
    draws: Floats = (_scramble(stream + steps) >> np.uint64(11)).view(np.int64) * np.float64(2.0**-53)
    return draws


def normal(stream: Words, counter: int, size: int) -> Floats:
    """`size` standard normal draws per stream, by Box and Muller's method."""
    nested = _scramble(stream + np.array([counter], np.uint64) * _GOLDEN)[:, None]
    columns = np.arange(size, dtype=np.int64)
    radius = np.sqrt(-2.0 * np.log1p(-uniform(nested, 2 * columns + 1)))
    return radius * np.cos(2.0 * np.pi * uniform(nested, 2 * columns + 2))
