"""Who takes part: the agents that the experiment lists or counts, or those that its network file has."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from flockopt.data.notices import keeping, warn
from flockopt.data.tables.names import counted
from flockopt.errors import InputError, listing
from flockopt.experiment.networks import AgentIds, Links, graph_of, schedule_kind
from flockopt.experiment.schema import NetworkTable, at
from flockopt_topologies import graphs
from flockopt_topologies.basics import canonical
from flockopt_topologies.connectivity import components
from flockopt_topologies.network import RULES


@dataclass(frozen=True)
class _File:
    key: str
    path: Path
    ids: Callable[[], list[str]]
    links: Callable[[Sequence[str]], Links]


class Roster:
    """Call `settle` once. `links` then holds what a file gave, or what is left of a graph that was cut."""

    def __init__(self, table: NetworkTable, folder: Path, seed: int) -> None:
        self._table, self._folder, self._seed = table, folder, seed
        self._file = _file_of(table, folder)
        self.links: Links | None = None
        self.everyone: list[str] = []
        """The experiment's agents, before any are left out."""

    @property
    def has_file(self) -> bool:
        return self._file is not None

    def settle(self, stated: list[str] | None, named: bool = False, default: int | None = None) -> list[str]:
        """The ids of those who take part.

        `stated` are the experiment's agents, which keep their ids if they are `named`. If it has none, the
        file gives them, unless it just numbers as many as the problem has by `default`.
        """
        numbered = None if default is None else [str(number) for number in range(default)]
        if self._file is None:
            self.everyone = ids = stated or numbered or []
        else:
            with at(f"network.{self._file.key}"):
                ids = self._matched(self._file, stated, named, numbered)
        if not self._table.largest_component:
            return ids
        kept = self._largest_component(ids)
        if stated and self._file and not set(kept) <= set(self.everyone):
            if named or len(stated) != len(kept):
                with at(f"network.{self._file.key}"):
                    raise InputError(
                        _count_differs(f"{self._file.path}: its largest component", kept, stated, named)
                    )
            self.everyone = kept
        return kept

    def _matched(
        self, file: _File, stated: list[str] | None, named: bool, numbered: list[str] | None
    ) -> list[str]:
        tried, fault = stated or numbered, None
        if tried:
            warnings: list[str] = []
            try:
                with keeping(warnings, quiet=True):
                    links = file.links(tried)
            except InputError as error:
                fault = error
            else:
                if len({end for link in links for end in link[-2:]}) == len(tried) or len(tried) == 1:
                    for warning in warnings:
                        warn("", warning)
                    self.everyone, self.links = tried, links
                    return tried
        try:
            with keeping(warnings := [], quiet=True):
                found = file.ids()
            if not found:
                raise InputError(f"{file.path}: names no agents")
        except InputError as error:
            raise fault or error from None
        self.everyone = ids = found
        if stated and len(found) == len(stated):
            self.everyone = ids = stated if named or not fault else found
        elif stated and not self._table.largest_component:
            cause = f" ({fault})" if fault and named else "" if fault else " The graph would be disconnected."
            raise InputError(_count_differs(f"{file.path}:", found, stated, named) + cause)
        elif stated:
            self.everyone, ids = stated, stated + _strangers(found, stated) if named or not fault else found
        for warning in warnings if ids is found else ():
            warn("", warning)
        self.links = file.links(ids)
        return ids

    def _largest_component(self, ids: list[str]) -> list[str]:
        table = self._table
        if schedule_kind(table) in ("periodic", "moving") or not _is_rule(table.weights):
            raise InputError("network.largest_component: needs a graph or a trace, and a rule for weights")
        links = self.links
        if links is None:
            links = [(i, j) for i, j in graph_of(table, AgentIds(ids), self._seed).tolist()]
        pairs = canonical([link[-2:] for link in links], table.directed)
        kept, *rest = components(range(len(ids)), pairs, table.directed)
        if rest:
            left = listing((ids[agent] for group in rest for agent in group), 100)
            warn(
                "",
                f"Kept the largest component, {len(kept):,} of {len(ids):,} agents. Left out: {left}.",
            )
        place = {agent: at for at, agent in enumerate(kept)}
        self.links = [(*times, place[i], place[j]) for *times, i, j in links if i in place and j in place]
        return [ids[agent] for agent in kept]


def _is_rule(weights: Any) -> bool:
    return isinstance(weights, str) and weights in RULES


def _strangers(names: list[str], ids: list[str]) -> list[str]:
    from flockopt.data.networks import AgentIds as LooseIds

    known = LooseIds(ids)
    return [name for name in names if name not in known]


def _count_differs(what: str, found: list[str], stated: list[str], named: bool) -> str:
    counts = f"{what} has {counted(len(found), 'agent')}, but the experiment has {len(stated):,}."
    if not named:
        return f"{counts} Without a count of agents, it takes the file's."
    sides = {"file": _strangers(found, stated), "experiment": _strangers(stated, found)}
    return counts + "".join(
        f" Only the {side} has {listing(names)}." for side, names in sides.items() if names
    )


def _file_of(table: NetworkTable, folder: Path) -> _File | None:
    kind, graph, weights = schedule_kind(table), table.graph, table.weights
    is_file = isinstance(graph, str) and graph not in graphs.NAMES
    is_file = is_file and (bool(Path(graph).suffix) or (folder / graph).is_file())
    has_matrix = isinstance(weights, str) and bool(Path(weights).suffix) and graph is None
    if not (kind == "trace" or table.positions or is_file or has_matrix):
        return None
    from flockopt.data import networks as files

    if table.positions:
        if graph is not None or kind in ("trace", "moving"):
            raise InputError(
                "network.positions: give the links, so they take no graph, trace or moving schedule"
            )
        if (radius := table.radius) is None:
            raise InputError("network.radius: is missing; it is the radio's range, in the positions' units")
        with at("network.positions"):
            placed = files.read_positions(path := folder / table.positions)
            linked = placed.within(radius)
        return _File("positions", path, placed.nodes.ids, lambda ids: linked.between(files.AgentIds(ids)))
    if kind == "trace":
        if not isinstance(name := table.trace or graph, str) or (table.trace and graph):
            raise InputError('network.trace: name one file of contacts, as trace = "contacts.csv"')
        path, columns = folder / name, table.columns
        return _File(
            "trace",
            path,
            lambda: files.contact_ids(path, columns),
            lambda ids: files.read_contacts(path, ids, columns, table.directed),
        )
    path = folder / (graph if is_file else weights)

    def links(ids: Sequence[str]) -> Links:
        if is_file:
            return files.read_graph(path, ids, table.directed)
        return list(zip(*files.read_weights(path, ids).nonzero(), strict=True))

    return _File("graph" if is_file else "weights", path, lambda: files.graph_ids(path), links)
