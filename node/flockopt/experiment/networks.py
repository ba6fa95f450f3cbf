"""From `[network]` to a schedule with its weights."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from flockopt.arrays import Indices
from flockopt.data.notices import warn
from flockopt.errors import InputError, listing, suggestion
from flockopt.experiment.schema import NetworkTable, at
from flockopt.problems.vectors import numbers
from flockopt_topologies import graphs, recorded
from flockopt_topologies.basics import canonical, locate
from flockopt_topologies.connectivity import smallest_window, strong_components, unanswered
from flockopt_topologies.network import RULES, Network, from_matrices
from flockopt_topologies.schedules import Random, Schedule, random_matchings

# The graphs and schedules that each optional key belongs to.
_OWNERS = {
    "probability": ("erdos-renyi",),
    "radius": ("geometric", "moving", "positions"),
    "degree": ("regular",),
    "phases": ("periodic",),
    "density": ("random",),
    "trace": ("trace",),
    "slot": ("trace",),
    "columns": ("trace",),
    "speed": ("moving",),
}
Links = Sequence[tuple[Any, ...]]
"""Pairs of agents' numbers, or contacts that end with such a pair."""


class AgentIds:
    """The agents' numbers by id."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self._numbers = {id: number for number, id in enumerate(ids)}

    def number(self, id: object) -> int:
        if str(id) not in self._numbers:
            raise InputError(f"no agent has the id {str(id)!r}; {suggestion(str(id), self.ids[:1000])}")
        return self._numbers[str(id)]

    def pair(self, link: object) -> tuple[int, int]:
        if not isinstance(link, list | tuple) or len(link) != 2:
            raise InputError(f"a link is a pair of ids, not {link!r:.60}")
        i, j = map(self.number, link)
        if i == j:
            raise InputError(f"{self.ids[i]!r} cannot link to itself")
        return i, j

    def names(self, numbers: Iterable[int]) -> str:
        return listing(self.ids[number] for number in numbers)

    def groups(self, groups: Sequence[Iterable[int]]) -> str:
        return listing((f"{{{self.names(group)}}}" for group in groups), 6)


def schedule_kind(table: NetworkTable) -> str:
    implied = (
        _OWNERS[key][0] for key in ("phases", "density", "trace", "speed") if getattr(table, key) is not None
    )
    kind = str(table.schedule or "") or next(implied, "static")
    graph = "positions" if table.positions else table.graph
    for key, owners in _OWNERS.items():
        if getattr(table, key) is not None and kind not in owners and graph not in owners:
            raise InputError(f"network.{key}: applies only to {' and '.join(owners)}")
    if table.directed and (table.positions or kind == "moving"):
        raise InputError(
            "network.directed: agents within range of each other are linked both ways; "
            "for one-way links, give a graph, phases or a trace"
        )
    return kind


def network_of(
    table: NetworkTable, agent_ids: AgentIds, links: Links | None, folder: Path, seed: int, rounds: int
) -> Network:
    """`links` are those of a file, or of a graph's largest component."""
    kind = schedule_kind(table)
    if isinstance(table.weights, str) and table.weights in RULES:
        schedule = _schedule(kind, table, agent_ids, links, seed, rounds)
        network = Network(len(agent_ids.ids), schedule, table.weights, table.directed)
    elif kind not in ("static", "periodic") or table.phases:
        raise InputError(
            "network.weights: matrices are a schedule of their own; to switch links, list several"
        )
    else:
        with at("network.weights"):
            network = from_matrices(_matrices(table.weights, agent_ids, folder), table.directed)
    if (
        (table.graph is not None or table.positions)
        and kind != "trace"
        and (kind in ("periodic", "moving") or not isinstance(network.weights, str))
    ):
        _require_same_links(graph_of(table, agent_ids, seed, links), network, agent_ids)
    _require_connected(network, kind, agent_ids)
    if (
        table.window
        and network.schedule.period
        and (needed := smallest_window(network, rounds)) > table.window
    ):
        raise InputError(
            f"network.window: is {table.window}, but the smallest valid T of this schedule is {needed}"
        )
    return network


def _require_connected(network: Network, kind: str, agent_ids: AgentIds) -> None:
    """Over all rounds together, and so over each window, in which every link is up."""
    if len(groups := strong_components(network)) == 1:
        return
    fault = "the graph is disconnected, with"
    if sides := unanswered(groups, network.arcs[network.carrying]):
        fault = (
            f"the one-way links are not strongly connected: {agent_ids.groups(sides[:1])} cannot reach "
            f"{agent_ids.groups(sides[1:])}. That leaves the graph disconnected, with"
        )
    can_cut = isinstance(network.weights, str) and kind not in ("periodic", "moving")
    cure = "; largest_component = true keeps the first" * can_cut
    raise InputError(f"network: {fault} {len(groups)} components: {agent_ids.groups(groups)}{cure}")


def _schedule(
    kind: str, table: NetworkTable, agent_ids: AgentIds, links: Links | None, seed: int, rounds: int
) -> Schedule:
    count = len(agent_ids.ids)
    if kind == "periodic":
        if table.phases is None:
            raise InputError("network.phases: is missing; a periodic schedule lists the links of each phase")
        with at("network.phases"):
            phases = [[agent_ids.pair(link) for link in phase] for phase in table.phases]
            return recorded.from_phases(phases, table.directed)
    if kind == "trace":
        with at("network.trace"):
            return recorded.from_contacts(links or [], table.slot, table.directed)
    if kind == "moving":
        length = min(rounds, max(1, 5_000_000 // count), 10_000)
        return recorded.from_motion(count, table.radius or 0.4, table.speed or 0.02, length, seed)
    edges = graph_of(table, agent_ids, seed, links)
    if kind == "random":
        density = 0.5 if table.density is None else table.density
        return Random(edges, density, table.window or math.ceil(3 / max(density, 0.01)), seed)
    with at("network.window"):
        return random_matchings(edges, table.window, seed) if kind == "matching" else Schedule(edges)


def graph_of(table: NetworkTable, agent_ids: AgentIds, seed: int, links: Links | None = None) -> Indices:
    if links is not None:
        return canonical(links, table.directed)
    graph = "ring" if table.graph is None else table.graph
    with at("network.graph"):
        if isinstance(graph, list):
            return canonical([agent_ids.pair(link) for link in graph], table.directed)
        if not isinstance(graph, str):
            return _from_networkx(graph, agent_ids, table.directed)
        if graph in graphs.NAMES:
            return graphs.base_graph(
                graph, len(agent_ids.ids), seed,
                probability=table.probability, radius=table.radius, degree=table.degree or 4,
                directed=table.directed,
            )  # fmt: skip
        raise InputError(f"{graph!r} is neither a graph's name nor a file; {suggestion(graph, graphs.NAMES)}")


def _from_networkx(graph: Any, agent_ids: AgentIds, directed: bool) -> Indices:
    """Nodes are matched to agents by name if they can be, and otherwise in order."""
    if not hasattr(graph, "is_directed"):
        raise InputError("must be a name, a file, a list of links or a networkx graph")
    if graph.is_directed() and not directed:
        raise InputError("is a directed networkx graph: set directed = true, or pass graph.to_undirected()")
    if directed and not graph.is_directed():
        warn("", "The networkx graph is undirected, so each edge was read as a link in each direction.")
        graph = graph.to_directed(as_view=True)
    if len(graph) != len(agent_ids.ids):
        raise InputError(f"has {len(graph)} nodes, but there are {len(agent_ids.ids)} agents")
    by_name = {str(node) for node in graph} == set(agent_ids.ids)
    numbers = {node: agent_ids.number(node) if by_name else position for position, node in enumerate(graph)}
    return canonical([(numbers[a], numbers[b]) for a, b in graph.edges() if a != b], directed)


def _matrices(weights: Any, agent_ids: AgentIds, folder: Path) -> Any:
    if isinstance(weights, str):
        if not Path(weights).suffix:
            raise InputError(f"unknown rule {weights!r}; {suggestion(weights, RULES)}")
        from flockopt.data.networks import read_weights

        weights = read_weights(folder / weights, agent_ids.ids)
    matrices = np.array(numbers("matrix", weights, 2, 3), ndmin=3)
    if matrices.shape[1:] != (len(agent_ids.ids),) * 2:
        raise InputError(
            f"is {matrices.shape[1]} by {matrices.shape[2]}, but there are {len(agent_ids.ids)} agents"
        )
    return matrices


def _require_same_links(graph: Indices, network: Network, agent_ids: AgentIds) -> None:
    used, words = network.links, "from {} to {}" if network.directed else "between {} and {}"
    for links, others, fault in (
        (used, graph, "is used but is not in the graph"),
        (graph, used, "is never up"),
    ):
        if len(odd := links[locate(others, links, network.directed) < 0]):
            ends = words.format(*(agent_ids.ids[end] for end in odd[0]))
            raise InputError(f"network.graph: the link {ends} {fault}")
