"""What the charts need of a live run's decisions, in a form whose parts can be joined.

One step's decisions reach the record at different times, so every column is a sum or a maximum over agents.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from flockopt.arrays import Array, Indices
from flockopt.results.steps import Steps

MOST_AGENTS, MOST_VARIABLES, MOST_ENTRIES, _MOST_INPUTS = 8, 6, 3, 12


class Quantity(NamedTuple):
    """What each agent has its own of."""

    kind: str
    name: str


@dataclass
class History:
    """Each array has a row for each of `step`."""

    step: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    added: dict[Any, NDArray[Any]] = field(default_factory=dict)
    largest: dict[Any, Array] = field(default_factory=dict)
    """By a name; or by `Quantity` and entry, with a column for each of the first agents, and two for the
    greatest and minus the least of all."""
    sizes: dict[Quantity, int] = field(default_factory=dict)
    """How many entries there are, kept or not; 0 for an input that is no list."""

    @staticmethod
    def of(steps: Steps) -> "History":
        history, decided = History(steps.step), steps.decided
        named, column_of = np.zeros_like(decided), {id: column for column, id in enumerate(steps.agents)}
        for lists in steps.missing.values():
            for row, ids in enumerate(lists):
                if ids:
                    named[row, [column_of[id] for id in ids]] = True
        history.added = {
            "decided": decided,
            "named missing": named,
            "short": np.logical_or.reduce(decided & ~steps.converged & ~steps.overrun, axis=1),
            "overrun": np.logical_or.reduce(steps.overrun, axis=1),
            "cost": np.where(decided, steps.cost, 0.0).sum(axis=1),
        }
        history.largest["rounds"] = np.fmax.reduce(steps.rounds, axis=1)
        for id, x in steps.x.items():
            history._keep(Quantity("x", ""), column_of[id], x, MOST_VARIABLES, len(steps.agents))
            for name, values in steps.inputs[id].items():
                most = MOST_ENTRIES * (name in list(steps.inputs[id])[:_MOST_INPUTS])
                history._keep(Quantity("input", name), column_of[id], values, most, len(steps.agents))
                ages = history.largest.get(("age", name), np.nan)
                history.largest["age", name] = np.fmax(ages, steps.age_s[id][name])
            for kind, own in (("use", steps.use[id]), ("price", steps.prices[id])):
                for name, values in own.items():
                    known = np.where(decided[:, [column_of[id]]], values, 0.0)
                    history.added[kind, name] = history.added.get((kind, name), 0.0) + known
        return history

    @staticmethod
    def joined(parts: Sequence["History"]) -> "History":
        if len(parts := [part for part in parts if len(part.step)]) < 2:
            return parts[0] if parts else History()
        whole = History(np.unique(np.concatenate([part.step for part in parts])))
        for part in parts:
            found = np.searchsorted(whole.step, part.step)
            # Most parts are one stretch, and a slice is many times quicker.
            rows = slice(found[0], found[-1] + 1) if found[-1] - found[0] < len(found) else found
            for columns, given, join, blank in (
                (whole.added, part.added, np.add, 0),
                (whole.largest, part.largest, np.fmax, np.nan),
            ):
                for key, values in given.items():
                    if key not in columns:
                        columns[key] = np.full((len(whole.step), *values.shape[1:]), blank, values.dtype)
                    columns[key][rows] = join(columns[key][rows], values)
            whole.sizes |= {key: max(size, whole.sizes.get(key, 0)) for key, size in part.sizes.items()}
        return whole

    def _keep(self, quantity: Quantity, agent: int, values: Array, most: int, agents: int) -> None:
        self.sizes[quantity] = max(self.sizes.get(quantity, 0), values.shape[1] if values.ndim > 1 else 0)
        for entry, own in enumerate(values.reshape(len(self.step), -1).T[:most]):
            if (quantity, entry) not in self.largest:
                self.largest[quantity, entry] = np.full((len(own), min(agents, MOST_AGENTS) + 2), np.nan)
            columns = self.largest[quantity, entry]
            if agent < MOST_AGENTS:
                columns[:, agent] = own
            columns[:, -2:] = np.fmax(columns[:, -2:], np.column_stack((own, -own)))
