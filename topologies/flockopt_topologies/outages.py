"""Scripted cuts and crashes, which every agent concerned knows in advance."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from flockopt_topologies.basics import Indices, Mask, locate

NEVER = 2**53


class Cut(NamedTuple):
    """The link between i and j carries nothing from round `start` until round `stop`."""

    i: int
    j: int
    start: int
    stop: int
    reset: bool
    """Whether its ends give each other up, and later meet as strangers."""
    pause_s: float = 0.0
    """For how long it drops everything in round `start`, while its ends wait."""


class Crash(NamedTuple):
    """The agent does nothing from round `start`, and returns with no state in round `stop`."""

    agent: int
    start: int
    stop: int


@dataclass(frozen=True)
class Outages:
    """A crash comes with a cut of each of the agent's links."""

    cuts: Sequence[Cut] = field(default_factory=list)
    crashes: Sequence[Crash] = field(default_factory=list)

    def __bool__(self) -> bool:
        return bool(self.cuts or self.crashes)

    @property
    def moments(self) -> list[int]:
        """The rounds in which something goes down or comes back, in order."""
        spans = [cut[2:4] for cut in self.cuts] + [crash[1:] for crash in self.crashes]
        return sorted({k for span in spans for k in span})

    def concerning(self, agents: Sequence[int]) -> "Outages":
        near = set(agents)
        cuts = [cut for cut in self.cuts if cut.i in near or cut.j in near]
        return Outages(cuts, [crash for crash in self.crashes if crash.agent in near])

    def absent(self, k: int) -> set[int]:
        return {crash.agent for crash in self.crashes if crash.start <= k < crash.stop}

    def down(self, edges: Indices, start: int, stop: int, *, reset_only: bool = False) -> Mask:
        """A row for each round from start to stop, a column for each link."""
        down = np.zeros((stop - start, len(edges)), bool)
        cuts = [cut for cut in self.cuts if cut.start < stop and cut.stop > start and cut.reset >= reset_only]
        for cut, link in zip(cuts, locate(edges, [cut[:2] for cut in cuts]), strict=True):
            down[max(cut.start - start, 0) : cut.stop - start, link] = True
        return down
