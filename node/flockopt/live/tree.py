"""Making a check: sums go up a spanning tree of the agents that can reach each other, and totals come down.

The tree is flooded, and kept from check to check. Whoever gains or loses a link starts one of a later
generation, and a check that was under way starts over on it. An agent never changes its parent within a
tree, so nobody is counted twice, and the root has everyone once all its neighbours are accounted for.
"""

from collections.abc import Callable, Mapping

import numpy as np

from flockopt.live.notes import Attempt, Part, Place, View
from flockopt.live.sums import Check, Finding, Sums

NOBODY = -1


class Tree:
    def __init__(self, index: int, count: int) -> None:
        self.place = Place(0, index, NOBODY)
        self.awaited: list[int] = []
        """The neighbours that the check under way waits for."""
        self.outgoing: dict[int, Part] = {}
        self._index, self._count = index, count
        self._attempt: Attempt | None = None
        self._check: Check | None = None
        self._sums, self._number, self._sent_up = Sums([], []), 0, False

    def regrow(self) -> None:
        self.place = Place(self.place.generation + 1, self._index, NOBODY)

    def hear(self, peer: int, theirs: Place) -> None:
        if theirs.rank > self.place.rank:
            self.place = Place(theirs.generation, theirs.root, peer)

    def rest(self) -> None:
        self._attempt, self._check, self.awaited, self.outgoing = None, None, [], {}

    def advance(
        self, attempt: Attempt, begin: Callable[[], Check], views: Mapping[int, View | None],
        parts: Mapping[int, Part],
    ) -> tuple[Finding, tuple[int, ...]] | None:  # fmt: skip
        """Go as far as the neighbours' words allow. The root ends with the finding and who is missing."""
        if attempt != self._attempt:
            self.rest()
            self._attempt, self._check, self._number = attempt, begin(), -1
            if (finding := self._resume(None)) is not None:
                # It failed before it had anything to add, so it must stand alone for now.
                return finding, ()
        parent = self.place.parent
        while self._check is not None:
            here = {
                peer: part
                for peer, part in parts.items()
                if (part.attempt, part.number) == (attempt, self._number)
            }
            placed = {peer: view.place for peer, view in views.items() if view}
            placed = {peer: place for peer, place in placed.items() if place.rank == self.place.rank}
            children = [peer for peer, place in placed.items() if place.parent == self._index]
            self.awaited = [p for p in views if p not in placed or (p in children and p not in here)]
            if self.awaited:
                return None
            if not self._sent_up:
                totals = self._merged(attempt, [here[child] for child in sorted(children)])
                if parent != NOBODY:
                    self.outgoing[parent], self._sent_up = totals, True
            if parent != NOBODY:
                if parent not in here or len(here[parent].values) != len(self.outgoing[parent].values):
                    self.awaited = [parent]
                    return None
                totals = here[parent]
            if (finding := self._resume(totals)) is not None:
                members = int.from_bytes(totals.members, "little")
                return finding, tuple(agent for agent in range(self._count) if not members >> agent & 1)
            self.outgoing = dict.fromkeys(children, totals)
        return None

    def _resume(self, totals: Part | None) -> Finding | None:
        assert self._check is not None
        try:
            if totals is None:
                self._sums = next(self._check)
            else:
                self._sums = self._check.send(self._sums.filled(np.frombuffer(totals.values, "<f8")))
        except StopIteration as finished:
            self._check = None
            finding: Finding = finished.value
            return finding
        self._number, self._sent_up = self._number + 1, False
        return None

    def _merged(self, attempt: Attempt, parts: list[Part]) -> Part:
        values, members = self._sums.flat(), 1 << self._index
        for part in parts:
            theirs = np.frombuffer(part.values, "<f8")
            values = self._sums.merged(values, theirs if len(theirs) == len(values) else values * np.nan)
            members |= int.from_bytes(part.members, "little")
        return Part(attempt, self._number, members.to_bytes(-(-self._count // 8), "little"), values.tobytes())
