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
    """Arc e runs from `edges[e, 0]` to `edges[e, 1]`, and arc e + len(edges) runs back."""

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

    @property
    def edges(self) -> Indices:
        return self.spec.network.edges

    def miss(self, exchanges: Indices | int, arcs: Indices) -> None:
        """Note states that their receivers did not use."""
        if not len(arcs) or self._limit is not None:
            return
        if self._count + len(arcs) > MAX_MISSED:
            self.truncate(int(np.min(exchanges)) // PHASES)
        else:
            self._count += len(arcs)
            self._missed.append(exchanges * 2 * len(self.edges) + arcs)

    def truncate(self, rounds: int) -> None:
        """Nothing is known from this round on."""
        self._limit = rounds if self._limit is None else min(rounds, self._limit)

    def close(self, rounds: int) -> None:
        self.rounds = rounds if self._limit is None else min(rounds, self._limit)

    def missed(self, start: int, stop: int) -> tuple[Indices, Indices]:
        """The exchanges and arcs missed between two exchange numbers."""
        arcs = max(1, 2 * len(self.edges))
        low, high = np.searchsorted(self._sorted, [start * arcs, stop * arcs])
        return np.divmod(self._sorted[low:high], arcs)

    def scheduled(self, start: int, stop: int) -> Mask:
        """A row for each round from start to stop, a column for each link."""
        return self.spec.network.schedule.up(start, stop)

    def carried(self, start: int, stop: int) -> Mask:
        """Like `scheduled`, for the links whose ends both used each other's states."""
        up = self.scheduled(start, stop)
        if self.spec.outages:
            up = up & ~self.spec.outages.down(self.edges, start, stop)
        exchanges, arcs = self.missed(start * PHASES, stop * PHASES)
        up[exchanges // PHASES - start, arcs % max(1, len(self.edges))] = False
        for agent, first, last in self.skips:
            if first < stop and last > start:
                up[max(first - start, 0) : last - start, (self.edges == agent).any(axis=1)] = False
        return up

    def carried_lately(self, agent: int) -> bool:
        """Whether a link of the agent carried an exchange in the last rounds in which one was up."""
        start, own = max(0, self.rounds - 256), (self.edges == agent).any(axis=1)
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

    def working(self, links: Indices) -> Indices:
        """These links, less any that was scheduled often and never carried an exchange."""
        blocks = range(0, self.rounds, self.spec.network.block)
        scheduled = sum(
            (self.scheduled(k, min(k + blocks.step, self.rounds)).sum(axis=0) for k in blocks),
            np.zeros(len(self.edges)),
        )
        dead = (scheduled >= 20) & (windows(self._blocks(self.rounds), len(self.edges)) > self.rounds)
        return links.compress(~dead[locate(self.edges, links)], axis=0)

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
        return lists | {"brief": self.spec, "missed": np.diff(self._gathered(), prepend=0)}

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "LinkRecord":
        lists = [[tuple(row) for row in plain[key]] for key in ("skips", "joins", "resets", "departures")]
        missed = np.cumsum(plain["missed"])
        spec = codec.convert(plain["brief"], RunSpec)
        return LinkRecord(spec, plain["rounds"], *lists, [missed], len(missed))  # type: ignore[call-arg, arg-type]

    def _gathered(self) -> Indices:
        return np.sort(np.concatenate([np.zeros(0, np.int64), *self._missed]), kind="stable")

    @cached_property
    def _sorted(self) -> Indices:
        """Only for a record that is closed."""
        return self._gathered()

    def _blocks(self, rounds: int) -> Iterator[Mask]:
        block = self.spec.network.block
        return (self.carried(k, min(k + block, rounds)) for k in range(0, rounds, block))
