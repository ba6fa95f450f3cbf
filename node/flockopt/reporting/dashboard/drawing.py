"""Where to draw a network's agents, for the dashboard and the report alike."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import shortest_path

from flockopt.arrays import Array, Indices
from flockopt_topologies.network import Network

MOST_AGENTS, _MOST_LINKS = 1000, 5000
_PIVOTS, _REFINED_AGENTS = 50, 300


@dataclass(frozen=True)
class Drawing:
    points: Array
    """Those of the first agents, within the square from -1 to 1."""
    links: Indices
    """The rows of the network's links that are drawn."""
    omission: str
    """A sentence on what is left out, if anything is."""


def draw(network: Network) -> Drawing:
    count = min(network.count, MOST_AGENTS)
    inside = np.flatnonzero((network.links < count).all(axis=1))
    links = inside[spread(len(inside), _MOST_LINKS)]
    omission = f"Only the first {count:,} agents are drawn. " if count < network.count else ""
    omission += f"Only {len(links):,} of the links are drawn." if len(links) < len(inside) else ""
    return Drawing(
        _points(count, network.edges[(network.edges < count).all(axis=1)]), links, omission.strip()
    )


def spread(count: int, most: int) -> Indices:
    """At most so many indices, evenly spaced."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.int64)


def _points(count: int, edges: Indices) -> Array:
    if count == 1:
        return np.zeros((1, 2))
    if count <= 3 or not len(edges) or len(edges) > 0.3 * count * (count - 1):
        angles = 2 * np.pi * np.arange(count) / count
        return np.column_stack((-np.cos(angles), np.sin(angles)))
    graph = coo_array((np.ones(len(edges)), (edges[:, 0], edges[:, 1])), shape=(count, count)).tocsr()
    sources = spread(count, count if count <= _REFINED_AGENTS else _PIVOTS)
    hops = shortest_path(graph, directed=False, unweighted=True, indices=sources)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1
    # Agents with the same neighbours, such as a star's, would land on one point.
    points = _scaled(hops) + np.random.default_rng(0).normal(0, 0.1, (count, 2))
    if count <= _REFINED_AGENTS:
        points = _relaxed(points, hops)
    points -= (points.min(axis=0) + points.max(axis=0)) / 2
    return np.asarray(points / np.abs(points).max())


def _scaled(hops: Array) -> Array:
    """Multidimensional scaling of the distances from some agents to all."""
    squares = hops**2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    _, strengths, axes = np.linalg.svd(centred, full_matrices=False)
    return np.asarray(axes[:2].T * np.sqrt(strengths[:2] / 2))


def _relaxed(points: Array, hops: Array) -> Array:
    """Each agent moves towards where the others, the near ones most, would have it by their hop counts."""
    weights = np.divide(1, hops**2, out=np.zeros_like(hops), where=hops > 0)
    weights /= weights.sum(axis=1, keepdims=True)
    places = points[:, 0] + 1j * points[:, 1]
    for _ in range(100):
        offsets = places[:, None] - places
        wanted = places + hops * offsets / np.maximum(np.abs(offsets), 1e-9)
        places = (places + 3 * (weights * wanted).sum(axis=1)) / 4
    return np.column_stack((places.real, places.imag))
