"""Counting the agents that can reach each other, so that their equal shares add up to a whole total.

They flood a spanning tree, report the sizes of its subtrees to the root, and pass the root's count back
down. An agent that loses its parent starts a tree of a later generation, which replaces the old one, so no
loop can form and nothing has to time out. Until a new count is whole, the old one stands. A message is five
numbers however many agents there are, and a lost one only delays the count.
"""

from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.requests import Received
from flockopt.arrays import Array, Mask
from flockopt.problems.problem import Problem

_GENERATION, _ROOT, _PARENT, _SUBTREE, _COUNT = range(5)
_NOBODY = -1.0
_PATIENCE = 24
"""Rounds for which a new agent holds up the count for neighbours that it has never heard."""


@dataclass(slots=True)
class Census:
    note: Array
    """What each agent tells. Its subtree is 0 until all of it has been counted."""
    age: Array
    theirs: Array
    """The last note on each link."""
    heard: Mask
    """Since the link last began."""
    awaited: Mask

    @staticmethod
    def begin(problem: Problem) -> "Census":
        rows, links = len(problem.index), len(problem.links)
        note = np.zeros((rows, 5))
        note[:, _ROOT], note[:, _PARENT], note[:, _COUNT] = problem.index, _NOBODY, problem.count
        return Census(note, np.zeros(rows), np.zeros((links, 5)), np.zeros(links, bool), np.ones(links, bool))

    @property
    def count(self) -> Array:
        return self.note[:, _COUNT]

    @property
    def is_root(self) -> Mask:
        return np.asarray(self.note[:, _PARENT] == _NOBODY)

    def after(self, problem: Problem, got: Received) -> "Census":
        links, (notes, noted) = problem.links, got.notes["census"]
        owner, own_number = links.agent, problem.index[links.agent]
        theirs, note = self.theirs.copy(), self.note.copy()
        theirs[noted] = notes
        heard = (self.heard & ~got.fresh) | noted
        awaited = self.awaited & ~(heard | got.fresh) & (self.age[owner] < _PATIENCE)

        orphans = owner[got.fresh & (links.neighbour == note[owner, _PARENT])]
        note[orphans, _GENERATION] += 1
        note[orphans, _ROOT], note[orphans, _PARENT] = problem.index[orphans], _NOBODY

        def rank(rows: Array) -> Array:
            return rows[:, _GENERATION] * problem.count - rows[:, _ROOT]

        better = np.flatnonzero(heard & (rank(theirs) > rank(note)[owner]))
        # Of several for one agent, the last assigned is the best.
        better = better[np.argsort(rank(theirs[better]), kind="stable")]
        note[owner[better], :_PARENT] = theirs[better, :_PARENT]
        note[owner[better], _PARENT] = links.neighbour[better]

        same = heard & (rank(theirs) == rank(note)[owner])
        child = same & (theirs[:, _PARENT] == own_number)
        pending = awaited | (heard & ~same) | (child & (theirs[:, _SUBTREE] == 0))
        below, missing = links.sum(np.c_[child * theirs[:, _SUBTREE], pending]).T
        note[:, _SUBTREE] = (1 + below) * (missing == 0)

        counted = (note[:, _PARENT] == _NOBODY) & (missing == 0)
        note[counted, _COUNT] = note[counted, _SUBTREE]
        parent = same & (links.neighbour == note[owner, _PARENT])
        note[owner[parent], _COUNT] = theirs[parent, _COUNT]
        note[:, _COUNT] = note[:, _COUNT].clip(1, problem.count)
        return Census(note, self.age + 1, theirs, heard, awaited)
