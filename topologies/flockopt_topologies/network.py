"""A schedule with its weights: the mixing matrix of every round."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Final

import numpy as np

from flockopt_topologies.basics import (
    Floats,
    Indices,
    Mask,
    TopologyError,
    both_ways,
    canonical,
    locate,
    locate_arcs,
)
from flockopt_topologies.recorded import from_phases
from flockopt_topologies.schedules import Schedule, schedule_from_plain

RULES = ("metropolis", "lazy-metropolis")
_BLOCK_CELLS = 65_536


class Network:
    """No dataclass, since its schedule is of several kinds: it travels by `to_plain` and `from_plain`."""

    def __init__(
        self, count: int, schedule: Schedule, weights: str | Floats = "metropolis", directed: bool = False
    ) -> None:
        self.count: Final = count
        self.schedule: Final = schedule
        self.weights: Final = weights
        """A rule's name, or a row of arc weights for each phase."""
        self.directed: Final = directed
        """Whether the schedule's links are one-way, as (from, to)."""

    @property
    def links(self) -> Indices:
        """What the schedule switches."""
        return self.schedule.edges

    @cached_property
    def edges(self) -> Indices:
        """The pairs of neighbours. Two opposite one-way links are one pair."""
        return canonical(self.links) if self.directed else self.links

    @cached_property
    def arcs(self) -> Indices:
        return both_ways(self.edges)

    @cached_property
    def link_arcs(self) -> Indices:
        """The arc from each link's first agent to its second."""
        return locate_arcs(self.edges, *self.links.T)

    @cached_property
    def carrying(self) -> Mask:
        """The arcs on which values ever travel."""
        if not isinstance(self.weights, str):
            return np.asarray(self.weights.any(axis=0))
        carrying = np.full(len(self.arcs), not self.directed)
        if self.directed:
            carrying[self.link_arcs] = True
        return carrying

    @property
    def block(self) -> int:
        """How many rounds are worth evaluating in one call."""
        return max(1, min(256, _BLOCK_CELLS // max(1, len(self.links))))

    @property
    def symmetric(self) -> bool:
        if self.directed or isinstance(self.weights, str):
            return not self.directed
        forth, back = np.split(self.weights, 2, axis=1)
        return bool(np.array_equal(forth, back))

    @property
    def doubly_stochastic(self) -> bool:
        if isinstance(self.weights, str):
            return not self.directed
        sent, received = (
            [np.bincount(ends, row, self.count) for row in self.weights] for ends in self.arcs.T
        )
        return bool(np.allclose(sent, received, rtol=0, atol=1e-9))

    def arc_weights(self, start: int, stop: int) -> Floats:
        """For each round from start to stop, the weight that each arc's receiver gives its sender."""
        if not isinstance(self.weights, str):
            return self.weights[np.arange(start, stop) % len(self.weights)]
        up = self.schedule.up(start, stop).astype(float)
        agents, ends = self._renumbered
        left, right = (np.arange(len(up))[:, None] * agents + side for side in ends)
        share = 0.5 if self.weights == "lazy-metropolis" else 1.0
        degree = np.bincount(right.ravel(), up.ravel(), len(up) * agents)
        if self.directed:
            # No rule that needs only degrees balances one-way links, so all who are heard count alike.
            weights = np.zeros((len(up), len(self.arcs)))
            weights[:, self.link_arcs] = up / ((1.0 + degree[right]) / share)
            return weights
        degree += np.bincount(left.ravel(), up.ravel(), len(up) * agents)
        weights = up / ((1.0 + np.maximum(degree[left], degree[right])) / share)
        return np.concatenate((weights, weights), axis=1)

    def matrix(self, k: int) -> Floats:
        """The dense weight matrix of round k, for small networks."""
        matrix = np.zeros((self.count, self.count))
        matrix[self.arcs[:, 1], self.arcs[:, 0]] = self.arc_weights(k, k + 1)[0]
        np.fill_diagonal(matrix, 1.0 - matrix.sum(axis=1))
        return matrix

    def around(self, agents: Sequence[int]) -> "Network":
        """The part that decides these agents' weights: their own links and their neighbours'."""
        near = np.unique(self.edges[np.isin(self.edges, agents).any(axis=1)])
        schedule = self.schedule.only(np.flatnonzero(np.isin(self.links, near).any(axis=1)))
        if isinstance(self.weights, str):
            return Network(self.count, schedule, self.weights, self.directed)
        kept = np.unique(locate(self.edges, schedule.edges))
        arcs = np.concatenate((kept, kept + len(self.edges)))
        return Network(self.count, schedule, self.weights[:, arcs], self.directed)

    def to_plain(self) -> dict[str, Any]:
        plain = {"count": self.count, "schedule": self.schedule.to_plain(), "weights": self.weights}
        return plain | {"directed": True} if self.directed else plain

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "Network":
        schedule = schedule_from_plain(plain["schedule"])
        return Network(plain["count"], schedule, plain["weights"], plain.get("directed", False))

    @cached_property
    def _renumbered(self) -> tuple[int, Indices]:
        """Link ends counted among the agents present, so that a device's work ignores the fleet's size."""
        agents, ends = np.unique(self.links, return_inverse=True)
        return len(agents), np.ascontiguousarray(ends.reshape(-1, 2).T)


def from_matrices(matrices: Floats, directed: bool = False) -> Network:
    """A network that cycles through row-stochastic matrices; entry (i, j) is i's weight for j."""
    count = matrices.shape[1]
    for phase, matrix in enumerate(matrices):
        where = f"matrix {phase + 1}, " if len(matrices) > 1 else ""
        for row, entries in enumerate(matrix, 1):
            if (entries < 0).any():
                raise TopologyError(f"{where}row {row} has a negative weight")
            if abs(entries.sum() - 1) > 1e-9:
                raise TopologyError(f"{where}row {row} sums to {entries.sum():.12g}, not to 1")
    if np.allclose(matrices, matrices.transpose(0, 2, 1), rtol=0, atol=1e-12):
        matrices = (matrices + matrices.transpose(0, 2, 1)) / 2
    others = ~np.eye(count, dtype=bool)
    phases = [canonical(np.argwhere((matrix.T > 0) & others), directed) for matrix in matrices]
    schedule = Schedule(phases[0]) if len(phases) == 1 else from_phases(phases, directed)
    arcs = both_ways(canonical(schedule.edges))
    return Network(count, schedule, matrices[:, arcs[:, 1], arcs[:, 0]], directed)


class AgentLinks:
    """One agent's links, round by round, as {neighbour: (my weight for it, its weight for me)}."""

    def __init__(self, network: Network, agent: int) -> None:
        self._network = network.around([agent])
        edges = self._network.edges
        self.neighbours: list[int] = sorted(
            set(edges[(edges == agent).any(axis=1)].ravel().tolist()) - {agent}
        )
        self._inward = locate_arcs(edges, self.neighbours, agent)
        self._outward = locate_arcs(edges, agent, self.neighbours)
        self.hears: Mask = self._network.carrying[self._inward]
        self.tells: Mask = self._network.carrying[self._outward]
        """For each neighbour, whether values ever come from it, and ever go to it."""
        period = self._network.schedule.period
        self._period = period if period and period <= self._network.block else None
        self._start = 0
        self._rounds: list[dict[int, tuple[float, float]]] = []

    def at(self, k: int) -> dict[int, tuple[float, float]]:
        if self._period:
            k %= self._period
        if not 0 <= k - self._start < len(self._rounds):
            self._start = 0 if self._period else k
            weights = self._network.arc_weights(
                self._start, self._start + (self._period or self._network.block)
            )
            rows = zip(weights[:, self._inward].tolist(), weights[:, self._outward].tolist(), strict=True)
            self._rounds = [
                {peer: (a, b) for peer, a, b in zip(self.neighbours, inward, outward, strict=True) if a or b}
                for inward, outward in rows
            ]
        return self._rounds[k - self._start]
