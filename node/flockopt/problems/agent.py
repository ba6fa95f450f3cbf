"""One agent's private problem."""

import copy
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems import losses as _registers_its_kinds  # noqa: F401
from flockopt.problems import softmax as _registers_its_kind  # noqa: F401
from flockopt.problems.aggregative import Aggregative
from flockopt.problems.costs import Cost
from flockopt.problems.resources import Resource, require_known, uses_of
from flockopt.problems.sets import Set
from flockopt.problems.terms import from_plain, is_builtin
from flockopt.problems.vectors import numbers

CostLike = Cost | Aggregative | Mapping[str, Any]
SetLike = Set | Mapping[str, Any]


@dataclass(frozen=True)
class AgentInfo:
    """What a problem factory is told of the agent that it is to build."""

    id: str
    index: int
    count: int
    seed: int
    data: Path | None
    """The agent's own `data` file, on the machine where the agent runs."""
    step: int = 0
    inputs: Mapping[str, Any] = field(default_factory=dict)
    """In a live run: each input's value, as a float or an array."""
    last: Array | None = None
    """The agent's own last decision; None at first, and after a restart."""


class Agent:
    """A cost (a list is summed), a set (a list is intersected) and a starting point.

    The last `private` variables are the agent's own and are never mixed. `previous` is x(−1).
    `uses` gives for each resource's name the agent's A, or a table of A and b: it takes A x + b of the total.
    """

    def __init__(
        self,
        cost: CostLike | Sequence[CostLike] = (),
        set: SetLike | Sequence[SetLike] = (),
        start: ArrayLike | None = None,
        *,
        id: str | None = None,
        private: int = 0,
        previous: ArrayLike | None = None,
        uses: Mapping[str, Any] | None = None,
    ) -> None:
        terms = _terms("cost", cost, Cost, Aggregative)
        self.costs: list[Cost] = [term for term in terms if isinstance(term, Cost)]
        coupled = [term for term in terms if isinstance(term, Aggregative)]
        if len(coupled) > 1:
            raise InputError("cost: an agent takes one aggregative cost at most")
        self.aggregative: Aggregative | None = coupled[0] if coupled else None
        self.sets: list[Set] = _terms("set", set, Set)
        self.start = None if start is None else numbers("start", start, 0, 1)
        self.previous = None if previous is None else numbers("previous", previous, 0, 1)
        self.id, self.private = id, private
        self.uses = uses_of({} if uses is None else uses)
        self.resources: tuple[Resource, ...] = ()
        """All those of its problem, whether it uses them or not."""
        self.size = self._size()
        if not isinstance(private, int) or private < 0 or (self.size and private >= self.size):
            raise InputError(f"private: must be a whole number below the number of variables, not {private}")

    @property
    def terms(self) -> list[Any]:
        return [*self.costs, *([self.aggregative] if self.aggregative else [])]

    @property
    def builtin(self) -> bool:
        """Whether the agent is plain data, with none of a user's code."""
        return all(map(is_builtin, (*self.terms, *self.sets)))

    def joined(self, extra: "Agent") -> "Agent":
        """With another's costs and sets added, and its start if it has one."""
        resources = extra.resources or self.resources
        if not (extra.terms or extra.sets or extra.private or extra.uses) and extra.start is None:
            return self.named(extra.id or self.id).sharing(resources)
        if twice := self.uses.keys() & extra.uses.keys():
            raise InputError(f"uses.{min(twice)}: is given twice")
        return Agent(
            self.terms + extra.terms,
            self.sets + extra.sets,
            self.start if extra.start is None else extra.start,
            id=extra.id or self.id,
            private=extra.private or self.private,
            previous=self.previous if extra.start is None else extra.previous,
            uses=self.uses | extra.uses,
        ).sharing(resources)

    def sharing(self, resources: Sequence[Resource]) -> "Agent":
        """A copy that knows its problem's resources."""
        require_known(self.uses, resources)
        if not resources:
            return self
        if self.private or self.aggregative:
            key = "private: has no use" if self.private else "cost: cannot be aggregative"
            raise InputError(f"{key} beside resources, where each agent's x is its own")
        sharing = copy.copy(self)
        sharing.resources = tuple(resources)
        return sharing

    def named(self, id: str | None, size: int | None = None) -> "Agent":
        """A copy with this id, and with this size if nothing of its own fixes one."""
        named = copy.copy(self)
        named.id, named.size = id, self.size or size
        return named

    def to_plain(self) -> dict[str, Any]:
        start = np.zeros(()) if self.start is None else self.start
        shared = {
            "uses": {name: use.to_plain() for name, use in self.uses.items()},
            "resources": [(each.name, each.sense, each.total) for each in self.resources],
        }
        return {
            "cost": [term.to_plain() for term in self.terms],
            "set": [member.to_plain() for member in self.sets],  # type: ignore[attr-defined]
            "start": np.broadcast_to(start, self.size) if self.size else self.start,
            "id": self.id,
            "private": self.private,
            "previous": self.previous,
        } | {key: value for key, value in shared.items() if value}

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "Agent":
        resources = [Resource(name, sense, tuple(total)) for name, sense, total in plain.get("resources", ())]
        return Agent(**{key: value for key, value in plain.items() if key != "resources"}).sharing(resources)

    def _size(self) -> int | None:
        sizes = {f"cost[{index}]": term.size for index, term in enumerate(self.terms)}
        sizes |= {f"set[{index}]": member.size for index, member in enumerate(self.sets)}
        sizes |= {f"uses.{name}": use.A.shape[1] for name, use in self.uses.items() if use.A is not None}
        for name, point in (("start", self.start), ("previous", self.previous)):
            sizes[name] = len(point) if point is not None and point.ndim else None
        known = {name: size for name, size in sizes.items() if size is not None}
        if len({*known.values()}) > 1:
            parts = ", ".join(f"{name} has {size}" for name, size in known.items())
            raise InputError(f"the numbers of variables differ: {parts}")
        return next(iter(known.values()), None)


def _terms(key: str, given: object, *bases: type) -> list[Any]:
    terms = []
    for index, term in enumerate(given if isinstance(given, list | tuple) else [given]):
        try:
            if not isinstance(term, (*bases, Mapping)):
                wrapper = "Function" if key == "cost" else "Projection"
                advice = f": wrap it in flockopt.{wrapper}" if callable(term) else ", such as { kind = ... }"
                raise InputError(f"is a {type(term).__name__}, not a {key}{advice}")
            terms.append(from_plain(term, *bases) if isinstance(term, Mapping) else term)
        except InputError as error:
            raise InputError(f"{key}[{index}]: {error}") from None
    return terms
