"""All agents' `send`, as one permutation of all links' rows."""

import numpy as np

from flockopt.algorithms.requests import Received, Send
from flockopt.arrays import Array, Indices, Mask
from flockopt.problems.links import Links
from flockopt.protocol.rules import Rules
from flockopt_topologies.network import Network


class BatchLinkRows:
    """A link's row belongs to the receiver of an arc, and what it sends travels on the opposite arc."""

    def __init__(self, network: Network, rules: Rules) -> None:
        senders, receivers = network.arcs.T
        self._arcs = np.lexsort((senders, receivers))
        rows = np.argsort(self._arcs)
        self.sent_on_arc = np.roll(rows, len(rows) // 2)
        self._opposite = self.sent_on_arc[self._arcs]
        self._fresh = np.zeros(len(rows), bool)
        self.links = Links(
            receivers[self._arcs],
            senders[self._arcs],
            network.count,
            rules.most_values,
            outward=self.by_row(np.roll(network.carrying, len(rows) // 2)),
            compressed=bool(rules.compression),
        )

    def by_row(self, arcs: Mask) -> Mask:
        """For each link's row, the entry of the arc into its agent."""
        return arcs[self._arcs]

    def sizes(self, request: Send) -> tuple[int, Indices]:
        """How many values each message has before its notes, and each arc's has in all."""
        plain = sum([int(np.prod(array.shape[1:])) for array in request.arrays.values()])
        sizes = np.full(len(self._arcs), plain)
        for array, going in request.notes.values():
            sizes += going * array[0].size
        return plain, sizes[self.sent_on_arc]

    def send(self, request: Send, used: Mask, noise: Array | None, idle: Mask | None = None) -> Received:
        """`used` marks the arcs whose state its receiver uses, and `idle` the agents that sit this out."""
        arrived, arrays, column = used[self._arcs], {}, 0
        for name, array in request.arrays.items():
            rows = array.take(self._opposite, axis=0).astype(float, copy=False)
            if noise is not None:
                width = int(np.prod(array.shape[1:]))
                rows += noise[self._arcs, column : (column := column + width)].reshape(rows.shape)
            rows[~arrived] = 0.0
            arrays[name] = rows
        notes = {}
        for name, (array, going) in request.notes.items():
            noted = arrived & going[self._opposite]
            notes[name] = (array[self.links.neighbour[noted]], noted)
        fresh = self._fresh[self._arcs]
        # An agent learns that a link was given up only when it next takes part.
        self._fresh[self._arcs] = False if idle is None else fresh & idle[self.links.agent]
        return Received(arrays, arrived, fresh, notes)

    def start_afresh(self, arcs: Indices) -> None:
        self._fresh[arcs] = True
