"""Which links really carried each exchange, kept as the exceptions to the schedule."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.arrays import Indices, Mask
from flockopt.results.spec import RunSpec
from flockopt_broker import codec
from flockopt_topologies.basics import locate
from flockopt_topologies.connectivity import windows

MAX_MISSED = 5_000_000


@dataclass
class LinkRecord:
    """Arcs are numbered as in `spec.network.arcs`."""

    spec: RunSpec
    rounds: int = 0
    """The rounds that the record covers."""
    skips: list[tuple[int, int, int]] = field(default_factory=list)
    """(agent, first round, last round + 1) that the agent sat out to catch up."""
    joins: list[tuple[int, int]] = field(default_factory=list)
    """(agent, round) in which a process that had died took up the run again."""
    resets: list[tuple[int, int]] = field(default_factory=list)
    """(exchange, arc) before which the arc's receiver gave the link up."""
    departures: list[tuple[int, int]] = field(default_factory=list)
    """(agent, last round reported) each time that a process fell silent."""
    _missed: list[Indices] = field(default_factory=list)
    _count: int = 0
    _limit: int | None = None
    reopened: list[tuple[int, int]] = field(default_factory=list)
    """(exchange, arc) in which the arc's receiver sent on the link again; kept only where that matters."""

    @property
    def edges(self) -> Indices:
        """The links; in a directed network, as (from, to)."""
        return self.spec.network.links

    def miss(self, exchanges: Indices | int, arcs: Indices) -> None:
        """Note states that their receivers did not use."""
        if not len(arcs) or self._limit is not None:
            return
        if self._count + len(arcs) > MAX_MISSED:
            self.truncate(int(np.min(exchanges)) // PHASES)
        else:
            self._count += len(arcs)
            self._missed.append(exchanges * len(self.spec.network.arcs) + arcs)

    def truncate(self, rounds: int) -> None:
        """Nothing is known from this round on."""
        self._limit = rounds if self._limit is None else min(rounds, self._limit)

    def close(self, rounds: int) -> None:
        self.rounds = rounds if self._limit is None else min(rounds, self._limit)

    def missed(self, start: int, stop: int) -> tuple[Indices, Indices]:
        """The exchanges and arcs missed between two exchange numbers."""
        arcs = max(1, len(self.spec.network.arcs))
        low, high = np.searchsorted(self._sorted, [start * arcs, stop * arcs])
        return np.divmod(self._sorted[low:high], arcs)

    def scheduled(self, start: int, stop: int) -> Mask:
        """A row for each round from start to stop, a column for each link."""
        return self.spec.network.schedule.up(start, stop)

    def down(self, start: int, stop: int) -> Mask:
        """Like `scheduled`, for the links that a scripted event has cut."""
        network = self.spec.network
        down = self.spec.outages.down(network.edges, start, stop)
        return down[:, network.link_arcs % len(network.edges)] if network.directed else down

    def carried(self, start: int, stop: int) -> Mask:
        """Like `scheduled`, for the links whose states were all used."""
        up = self.scheduled(start, stop)
        if self.spec.outages:
            up = up & ~self.down(start, stop)
        exchanges, arcs = self.missed(start * PHASES, stop * PHASES)
        up[exchanges // PHASES - start, self._link_of_arc[arcs]] = False
        for agent, first, last in self.skips:
            if first < stop and last > start:
                up[max(first - start, 0) : last - start, (self.edges == agent).any(axis=1)] = False
        return up

    def carried_lately(self, agent: int) -> bool:
        """Whether a link of the agent carried an exchange in the last rounds in which one was up."""
        # Only receivers keep the record, so a link into an agent that is silent shows nothing.
        ends = self.edges[:, :1] if self.spec.network.directed else self.edges
        start, own = max(0, self.rounds - 256), (ends == agent).any(axis=1)
        lately = np.flatnonzero(self.scheduled(start, self.rounds)[:, own].any(axis=1))[-20:]
        return bool(self.carried(start, self.rounds)[lately][:, own].any())

    def window(self, present: Mask) -> int | None:
        """The T achieved on the links between these agents; None if one of them never carried an exchange."""
        kept = present[self.edges].all(axis=1)
        clean = not (self._count or self.skips or self.spec.outages)
        period = self.spec.network.schedule.period
        rounds = min(self.rounds, 2 * period) if clean and period else self.rounds
        longest = int(windows(self._blocks(rounds), len(self.edges))[kept].max(initial=1))
        return longest if longest <= rounds else None

    def between(self, pairs: Indices) -> Indices:
        """The links between these pairs of neighbours."""
        return self.edges[locate(pairs, self.edges) >= 0] if self.spec.network.directed else pairs

    def silent_arcs(self, present: Mask) -> Indices:
        """Those between present agents on which many states were due lately, and none was used."""
        network = self.spec.network
        start = max(0, self.rounds - 512)
        missed = np.bincount(
            self.missed(start * PHASES, self.rounds * PHASES)[1], minlength=len(network.arcs)
        )
        if missed.max(initial=0) < 50:
            return network.arcs[:0]
        due = sum(
            (network.arc_weights(k, min(k + network.block, self.rounds)) > 0).sum(axis=0)
            for k in range(start, self.rounds, network.block)
        )
        silent = (missed >= np.maximum(due, 50)) & present[network.arcs].all(axis=1)
        silent[[arc for _, arc in self.resets]] = False
        return network.arcs.compress(silent, axis=0)

    def closings(self) -> list[tuple[int, bool, int]]:
        """In order, (exchange, whether it reopened, arc) each time that a link closed or reopened."""
        receivers = self.spec.network.arcs[:, 1]
        closed = self.resets + [
            (k * PHASES, arc)
            for agent, k in self.joins
            for arc in np.flatnonzero(receivers == agent).tolist()
        ]
        return sorted(
            [(at, False, arc) for at, arc in closed] + [(at, True, arc) for at, arc in self.reopened]
        )

    def working(self, links: Indices) -> Indices:
        """These links, less any that was scheduled often and never carried an exchange."""
        blocks = range(0, self.rounds, self.spec.network.block)
        scheduled = sum(
            (self.scheduled(k, min(k + blocks.step, self.rounds)).sum(axis=0) for k in blocks),
            np.zeros(len(self.edges)),
        )
        dead = (scheduled >= 20) & (windows(self._blocks(self.rounds), len(self.edges)) > self.rounds)
        return links.compress(~dead[locate(self.edges, links, self.spec.network.directed)], axis=0)

    @property
    def disturbed_at(self) -> int | None:
        """The last round in which a link was given up, or an agent came back."""
        rounds = [exchange // PHASES for exchange, _ in self.resets] + [k for _, k in self.joins]
        rounds += [
            k for cut in self.spec.outages.cuts if cut.reset for k in (cut.start, cut.stop) if k < self.rounds
        ]
        return max(rounds, default=None)

    def to_plain(self) -> dict[str, Any]:
        lists = {key: getattr(self, key) for key in ("rounds", "skips", "joins", "resets", "departures")}
        lists |= {"reopened": self.reopened} if self.reopened else {}
        return lists | {"brief": self.spec, "missed": np.diff(self._gathered(), prepend=0)}

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "LinkRecord":
        lists = [[tuple(row) for row in plain[key]] for key in ("skips", "joins", "resets", "departures")]
        missed = np.cumsum(plain["missed"])
        spec = codec.convert(plain["brief"], RunSpec)
        record = LinkRecord(spec, plain["rounds"], *lists, [missed], len(missed))  # type: ignore[call-arg, arg-type]
        record.reopened = [tuple(row) for row in plain.get("reopened", ())]
        return record

    @cached_property
    def _link_of_arc(self) -> Indices:
        network = self.spec.network
        if not network.directed:
            return np.tile(np.arange(len(self.edges)), 2)
        return locate(self.edges, network.arcs, directed=True)

    def _gathered(self) -> Indices:
        return np.sort(np.concatenate([np.zeros(0, np.int64), *self._missed]), kind="stable")

    @cached_property
    def _sorted(self) -> Indices:
        """Only for a record that is closed."""
        return self._gathered()

    def _blocks(self, rounds: int) -> Iterator[Mask]:
        block = self.spec.network.block
        return (self.carried(k, min(k + block, rounds)) for k in range(0, rounds, block))
