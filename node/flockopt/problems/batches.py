"""Costs that are sums over rows, and the mini-batches of them that each round takes."""

import copy
from collections.abc import Hashable
from typing import Any, Self

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.errors import InputError
from flockopt.problems.costs import Cost
from flockopt.problems.terms import Builtin
from flockopt_topologies import draws


class SumOverRows(Cost, Builtin):
    """With a `batch`, a round's gradient takes that many rows. `value` and `gradient` always take all."""

    A: Array
    weight: Array
    batch: int | None = None
    _by_row: tuple[str, ...] = ("A", "b")
    """The arrays that have an entry for each row."""

    def stochastic_gradient(self, x: Array, rng: "np.random.Generator") -> Array:
        count = len(self.A)
        return self._part(rng.choice(count, self.batch or count, replace=False)).gradient(x)

    def to_plain(self) -> dict[str, Any]:
        return {key: value for key, value in super().to_plain().items() if value is not None}

    def signature(self) -> Hashable:
        return (self.kind, self.batch, *[np.shape(getattr(self, name)) for name in self.arguments])

    def _set_batch(self, batch: object) -> None:
        if batch is None:
            return
        if isinstance(batch, bool) or not isinstance(batch, int | np.integer) or batch < 1:
            raise InputError(f"batch: must be a whole number from 1 up, not {batch!r:.40}")
        self.batch = int(batch) if batch < len(self.A) else None

    def _is_stochastic(self) -> bool:
        return self.batch is not None

    def _part(self, rows: Indices) -> Self:
        """The cost of these rows, weighted to stand for all. A stack takes a list for each member."""
        part = copy.copy(self)
        chosen = (rows,) if rows.ndim == 1 else (np.arange(len(rows))[:, None], rows)
        for name in self._by_row:
            setattr(part, name, getattr(self, name)[chosen])
        part.weight = self.weight * (self.A.shape[-2] / rows.shape[-1])
        return part


class Shuffle:
    """Goes through each agent's rows in passes, each pass in a fresh order.

    Every row is as likely as any other in every batch. Within a pass the batches' errors cancel, which
    leaves far less noise in the answer than independent draws do.
    """

    def __init__(self, seed: int, costs: Indices, count: int, batch: int) -> None:
        """Each of `costs` is an agent's number and which of its costs is meant. Each has `count` rows."""
        self._streams = draws.streams(seed, draws.Purpose.BATCH, costs)[:, None]
        self._count, self._batch = count, batch
        self._latest: tuple[int, Indices] | None = None

    def rows(self, number: int) -> Indices:
        """Each agent's batch of this number, whatever was asked before."""
        passes, first = divmod(number * self._batch, self._count)
        rows = self._order(passes)[:, first : first + self._batch]
        if lacking := self._batch - rows.shape[1]:
            rows = np.hstack((rows, self._order(passes + 1)[:, :lacking]))
        return rows

    def _order(self, passes: int) -> Indices:
        if self._latest is None or self._latest[0] != passes:
            counters = passes * self._count + np.arange(self._count)
            self._latest = passes, draws.uniform(self._streams, counters).argsort(axis=1)
        return self._latest[1]
