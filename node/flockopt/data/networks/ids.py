"""The agents that a network file names: matching them to ids, or making ids of them."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from flockopt.data.notices import warn
from flockopt.data.tables.names import agent_id, as_written, counted, loose_id, natural_order, quoted
from flockopt.errors import InputError, listing, suggestion


class AgentIds:
    """Finds an agent by its id or, where that is unambiguous, by a loose spelling of it."""

    def __init__(self, ids: Sequence[str]) -> None:
        self.ids = ids
        self._found: dict[str, int | None] = {agent: index for index, agent in enumerate(ids)}
        loose = [loose_id(agent) for agent in ids]
        uses = Counter(loose)
        self._loose = {name: index for index, name in enumerate(loose) if name and uses[name] == 1}

    def __len__(self) -> int:
        return len(self.ids)

    def __contains__(self, cell: str) -> bool:
        return self.find(cell) is not None

    def find(self, cell: str) -> int | None:
        if (cell := cell.strip()) not in self._found:
            self._found[cell] = self._loose.get(loose_id(cell))
        return self._found[cell]

    def index(self, cell: str, where: str) -> int:
        index = self.find(cell)
        if index is not None:
            return index
        if not cell.strip():
            raise InputError(f"{where}: an agent's name is missing")
        numbered = cell.strip().isdigit()
        advice = f"the ids are {listing(self.ids)}" if numbered else suggestion(cell.strip(), self.ids[:1000])
        raise InputError(f"{where}: {quoted(cell)} is not an agent; {advice}")


def ids_of_nodes(names: Iterable[str]) -> list[str]:
    """An id for each of a list of nodes. Where two would share one, the later gets _2, _3, ..."""
    ids: list[str] = []
    taken: set[str] = set()
    uses: Counter[str] = Counter()
    for name in names:
        id = stem = agent_id(name) or "node"
        while id in taken:
            uses[stem] += 1
            id = f"{stem[:55]}_{uses[stem] + 1}"
        taken.add(id)
        ids.append(id)
    return ids


def ids_of_mentions(path: Path, cells: Iterable[str]) -> list[str]:
    """The ids of the agents that some rows mention, sorted. Loose spellings of one name are one agent."""
    first: dict[str, str] = {}
    for name in dict.fromkeys(map(as_written, dict.fromkeys(cells))):
        if (key := loose_id(name)) and first.setdefault(key, name) != name:
            warn(path, f"{quoted(first[key])} and {quoted(name)} were read as one agent")
    return sorted(map(agent_id, first.values()), key=lambda id: natural_order(id.casefold()))


@dataclass(frozen=True)
class Nodes:
    """The nodes that a file lists, in order. `keys` are its own ids for them, and `labels` their names."""

    path: Path
    keys: list[str]
    labels: list[str]
    anonymous: bool = False
    """Whether the keys only count the nodes, so that any agents may take their places in order."""

    def ids(self) -> list[str]:
        return ids_of_nodes(self.labels)

    def agents(self, roster: AgentIds) -> list[int]:
        """Drawing programs number their nodes and keep the name in a label, so labels that fit win."""
        for names in (self.labels, self.ids(), self.keys):
            found = [index for name in names if (index := roster.find(name)) is not None]
            if len(set(found)) == len(names):
                return found
        if self.anonymous and len(roster) == len(self.keys):
            return list(range(len(roster)))
        for key, label in zip(self.keys, self.labels, strict=True):
            roster.index(label, f"{self.path}, node {key!r}")
        raise InputError(f"{self.path}: two nodes name the same agent")


@dataclass(frozen=True)
class ListedGraph:
    """A graph from a file that lists its nodes. The links are pairs of places in that list."""

    nodes: Nodes
    links: list[tuple[int, int]]
    one_way: list[bool] | None = None
    """Which links the file gives a direction. None is for a matrix, where an entry is from row to column."""

    def read_as(self, directed: bool) -> "ListedGraph":
        """With each link that a directed network gets, and a warning where the file says otherwise."""
        path, advice = self.nodes.path, "directed = true in [network] keeps the directions"
        if not directed:
            if self.one_way is None and set(self.links) != {(j, i) for i, j in self.links}:
                warn(path, f"the matrix is not symmetric; each entry was read as a two-way link; {advice}")
            elif any(self.one_way or ()):
                warn(path, f"the graph is directed; each edge was read as a two-way link; {advice}")
            return self
        if self.one_way is None or all(self.one_way):
            return self
        back = [(j, i) for (i, j), one_way in zip(self.links, self.one_way, strict=True) if not one_way]
        warn(path, f"read {counted(len(back), 'undirected edge')} as a link in each direction")
        return ListedGraph(self.nodes, self.links + back)

    def between(self, roster: AgentIds) -> list[tuple[int, int]]:
        agents = self.nodes.agents(roster)
        return [(agents[i], agents[j]) for i, j in self.links]


def listed_graph(
    path: Path, labels: dict[str, str], edges: Sequence[tuple[str, str]], one_way: list[bool]
) -> ListedGraph:
    """From each node's label by its key, and edges between keys. An edge may bring a node of its own."""
    labels = labels | {key: key for edge in edges for key in edge if key not in labels}
    # Numbered nodes keep their numbers' order, whatever the order in the file.
    keys = sorted(labels, key=natural_order) if all(map(str.isdecimal, labels)) else list(labels)
    place = {key: at for at, key in enumerate(keys)}
    return ListedGraph(
        Nodes(path, keys, [labels[key] for key in keys]), [(place[a], place[b]) for a, b in edges], one_way
    )
