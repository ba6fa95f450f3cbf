"""How well a network connects: its components, its window T and its mixing rate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from flockopt_topologies.basics import Floats, Indices, Mask
from flockopt_topologies.network import Network

_DENSE_AGENTS = 300


def components(agents: Iterable[int], links: Indices, directed: bool = False) -> list[list[int]]:
    """The groups among these agents within which each reaches each, largest first."""
    import networkx as nx

    graph: nx.Graph[int] = nx.DiGraph() if directed else nx.Graph()
    graph.add_nodes_from(agents)
    graph.add_edges_from([(i, j) for i, j in links.tolist() if i in graph and j in graph])
    groups = (
        nx.strongly_connected_components(graph)
        if isinstance(graph, nx.DiGraph)
        else nx.connected_components(graph)
    )
    return sorted((sorted(group) for group in groups), key=lambda g: (-len(g), g))


def strong_components(network: Network) -> list[list[int]]:
    """The groups within which everyone's values reach everyone, along arcs that ever have weight."""
    if network.symmetric:
        return components(range(network.count), network.edges)
    return components(range(network.count), network.arcs[network.carrying], directed=True)


def unanswered(groups: Sequence[Sequence[int]], arcs: Indices) -> tuple[list[int], list[int]] | None:
    """Where arcs join these strong components: all that one group reaches, and that group, which none reach.

    None if no arc leads from one to another.
    """
    import networkx as nx

    place = {agent: number for number, group in enumerate(groups) for agent in group}
    graph: nx.DiGraph[int] = nx.DiGraph()
    pairs = ((place[i], place[j]) for i, j in arcs.tolist() if i in place and j in place)
    graph.add_edges_from(pair for pair in pairs if pair[0] != pair[1])
    if not graph:
        return None
    source = min(number for number in graph if not graph.in_degree(number))
    return sorted(i for number in nx.descendants(graph, source) for i in groups[number]), [*groups[source]]


def windows(blocks: Iterable[Mask], links: int) -> Indices:
    """For each link, the fewest consecutive rounds that always hold one in which it is up."""
    last = np.full(links, -1)
    longest = np.zeros(links, np.int64)
    start = 0
    for up in blocks:
        rounds = np.arange(start, start + len(up))[:, None]
        latest = np.maximum.accumulate(np.where(up, rounds, last), axis=0)
        longest = np.maximum(longest, (rounds - latest).max(axis=0))
        last, start = latest[-1], start + len(up)
    return longest + 1


def smallest_window(network: Network, rounds: int) -> int:
    """The smallest T that holds for ever in a periodic schedule, and over `rounds` in a random one."""
    schedule = network.schedule
    stop = 2 * schedule.period if schedule.period else rounds
    blocks = (schedule.up(k, min(k + network.block, stop)) for k in range(0, stop, network.block))
    return int(windows(blocks, len(network.links)).max(initial=1))


def laplacian_gap(network: Network) -> float:
    """The second eigenvalue of the base graph's normalised Laplacian; for a large graph, an upper bound."""
    senders, receivers = network.arcs.T
    roots = np.sqrt(np.bincount(receivers, minlength=network.count))
    weights = 1 / (roots[senders] * roots[receivers])
    if network.count <= 1000:
        laplacian = np.eye(network.count)
        laplacian[senders, receivers] = -weights
        return float(np.linalg.eigvalsh(laplacian)[1])
    first, vector = roots / np.linalg.norm(roots), np.sin(np.arange(network.count) ** 2.0)
    for _ in range(max(64, min(4096, 50_000_000 // len(senders)))):
        vector -= (vector @ first) * first
        vector /= np.linalg.norm(vector)
        vector = (vector + np.bincount(receivers, weights * vector[senders], network.count)) / 2
    return float(2 * (1 - np.linalg.norm(vector)))


@dataclass(frozen=True)
class Mixing:
    rate: float
    """The factor by which a round shrinks disagreement, on average."""
    lowest_eigenvalue: float
    """Of any round's weight matrix; estimated for large networks, and a lower bound for directed ones."""
    smallest_weight: float


def mixing(network: Network) -> Mixing:
    """Exact for a short period of up to 300 agents; otherwise estimated by power iteration."""
    if network.count == 1:
        return Mixing(0.0, 1.0, 1.0)
    period = network.schedule.period
    length = min(period or 64, 512, max(1, 4_000_000 // len(network.arcs)))
    weights = network.arc_weights(0, length)
    own = np.array([1.0 - np.bincount(network.arcs[:, 1], row, network.count) for row in weights])
    smallest = min(weights[weights > 0].min(initial=1.0), max(own.min(), 0.0))
    lowest = 2.0 * own.min() - 1.0
    if network.count > _DENSE_AGENTS or length * network.count**3 > 1e9:
        if network.symmetric:
            lowest = max(lowest, _estimated_lowest(network, weights, own))
        return Mixing(_estimated_rate(network, weights, own), lowest, smallest)
    matrices = [network.matrix(k) for k in range(length)]
    if network.symmetric:
        lowest = min(np.linalg.eigvalsh(matrix)[0] for matrix in matrices)
    product = np.eye(network.count)
    for matrix in matrices:
        # Centring at every step keeps a tiny rate from drowning in the rounding of the eigenvalue 1.
        product = matrix @ product
        product -= product.mean(axis=0)
    return Mixing(float(np.abs(np.linalg.eigvals(product)).max() ** (1 / length)), float(lowest), smallest)


def _estimated_lowest(network: Network, weights: Floats, own: Floats) -> float:
    """By power iteration on I − W, for a few rounds. The bound from the diagonal is near −1 for any hub."""
    senders, receivers = np.ascontiguousarray(network.arcs.T)
    largest = 0.0
    for phase in range(min(len(weights), 8, max(1, 200_000 // len(senders)))):
        vector = np.sin(np.arange(network.count) ** 2.0)
        size = float(np.linalg.norm(vector))
        for _ in range(60):
            vector /= size
            heard = np.bincount(receivers, weights[phase] * vector[senders], network.count)
            vector = (1.0 - own[phase]) * vector - heard
            if not (size := float(np.linalg.norm(vector))):
                break
        largest = max(largest, size)
    # The iteration comes from below.
    return 1.0 - 1.03 * largest


def _estimated_rate(network: Network, weights: Floats, own: Floats) -> float:
    senders, receivers = np.ascontiguousarray(network.arcs.T)
    vector = np.sin(np.arange(network.count) ** 2.0)
    logs = []
    for k in range(max(64, min(1024, 10_000_000 // len(senders)))):
        phase = k % len(weights)
        vector = own[phase] * vector + np.bincount(receivers, weights[phase] * vector[senders], network.count)
        vector -= vector.mean()
        if not (size := float(np.linalg.norm(vector))):
            return 0.0
        vector /= size
        logs.append(np.log(size))
    return float(np.exp(np.mean(logs[len(logs) // 2 :])))
