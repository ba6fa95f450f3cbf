"""The links of a problem's agents, for algorithms that keep or send something for each link."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from flockopt.arrays import Array, Indices, Mask


@dataclass(frozen=True)
class Links:
    """A row for each end of a link that these agents hold, ordered by agent and then by neighbour."""

    agent: Indices
    """The row of the agent that holds it, so that `x[links.agent]` gives each link its agent's x."""
    neighbour: Indices
    """The number of the agent at the other end."""
    rows: int
    most_values: int | None = None
    """How many values a message may hold and still be in time, where the links' speed is known."""
    outward: Mask | None = None
    """The links on which the agent ever sends; None if it does on all."""
    compressed: bool = False
    """Whether the links compress. Notes still travel exactly, and cost less the fewer digits they have."""

    def __len__(self) -> int:
        return len(self.agent)

    def sum(self, values: Array | Mask, where: Mask | None = None) -> Array:
        """Each agent's sum over its links, or over those that are marked."""
        if where is not None and not where.all():
            values = (values.T * where).T
        if self._common_degree:
            shape = (self.rows, self._common_degree, *values.shape[1:])
            return np.asarray(values.reshape(shape).sum(axis=1, dtype=float))
        total = np.zeros((self.rows, *values.shape[1:]))
        for agents, links in self._layers:
            total[agents] += values[links]
        return total

    @cached_property
    def degrees(self) -> Indices:
        return np.bincount(self.agent, minlength=self.rows)

    @cached_property
    def out_degrees(self) -> Indices:
        senders = self.agent if self.outward is None else self.agent[self.outward]
        return np.bincount(senders, minlength=self.rows)

    @cached_property
    def _common_degree(self) -> int:
        """0 if the agents' degrees differ."""
        return int(self.degrees[0]) if (self.degrees == self.degrees[0]).all() else 0

    @cached_property
    def _layers(self) -> list[tuple[Indices, Indices]]:
        """Each agent's first link, then its second, and so on: far quicker than `np.add.reduceat`."""
        place = np.arange(len(self)) - np.searchsorted(self.agent, self.agent)
        order = np.argsort(place, kind="stable")
        layers = np.split(order, np.flatnonzero(np.diff(place[order])) + 1)
        return [(self.agent[links], links) for links in layers]
