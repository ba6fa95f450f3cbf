"""Base graphs, from networkx."""

import math
from collections.abc import Callable

import networkx as nx

from flockopt_topologies.basics import Indices, TopologyError, canonical

NAMES = ("ring", "line", "star", "complete", "grid", "erdos-renyi", "geometric", "regular")
ONE_WAY_NAMES = ("ring", "complete", "erdos-renyi")
MAX_LINKS = 5_000_000
_DRAWS = 100


def base_graph(
    name: str,
    count: int,
    seed: int = 0,
    *,
    probability: float | None = None,
    radius: float | None = None,
    degree: int = 4,
    directed: bool = False,
) -> Indices:
    """The links of a named graph. A random one is drawn again until it is connected."""
    if directed and name not in ONE_WAY_NAMES:
        raise TopologyError(
            f"a {name} graph has no one-way form; with directed = true, choose from "
            f"{', '.join(ONE_WAY_NAMES)}, or list the links"
        )
    if count == 1:
        return canonical([])
    # The defaults lie a little above the thresholds at which such graphs become connected.
    chance = min(1.0, 2 * math.log(count + 1) / count) if probability is None else probability
    reach = math.sqrt(2 * math.log(count + 1) / (math.pi * count)) if radius is None else radius
    share = {"complete": 1, "erdos-renyi": chance, "geometric": min(1, math.pi * reach**2)}.get(name, 0)
    links = max(share * count, degree if name == "regular" else 0) * count / (1 if directed else 2)
    if links > MAX_LINKS:
        raise TopologyError(f"this {name} graph has about {links:,.0f} links; the limit is {MAX_LINKS:,}")
    if name == "regular" and (degree >= count or degree * count % 2):
        raise TopologyError(f"no graph on {count} agents has degree {degree} everywhere")
    kind: type[nx.Graph[int]] = nx.DiGraph if directed else nx.Graph
    makers: dict[str, Callable[[int], nx.Graph[int]]] = {
        "ring": lambda _: nx.cycle_graph(count, kind),
        "line": lambda _: nx.path_graph(count),
        "star": lambda _: nx.star_graph(count - 1),
        "complete": lambda _: nx.complete_graph(count, kind),
        "grid": lambda _: _grid(count),
        "erdos-renyi": lambda draw: nx.fast_gnp_random_graph(count, chance, draw, directed),
        "geometric": lambda draw: nx.random_geometric_graph(count, reach, seed=draw),
        "regular": lambda draw: nx.random_regular_graph(degree, count, draw),
    }
    for attempt in range(_DRAWS if count <= 2000 else 3):
        graph = makers[name](seed * _DRAWS + attempt)
        if nx.is_strongly_connected(graph) if isinstance(graph, nx.DiGraph) else nx.is_connected(graph):
            break
    return canonical(graph.edges(), directed)


def _grid(count: int) -> "nx.Graph[int]":
    """As square as possible, filled row by row."""
    columns = math.ceil(math.sqrt(count))
    full = nx.grid_2d_graph(math.ceil(count / columns), columns)
    numbered: nx.Graph[int] = nx.convert_node_labels_to_integers(full, ordering="sorted")
    return numbered.subgraph(range(count))
