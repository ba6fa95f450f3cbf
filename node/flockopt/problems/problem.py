"""Agents' problems as an algorithm sees them: arrays with a row for each agent.

A device has one row and the simulator has all. Built-in terms of like shape are stacked and
evaluated at once; users' code and solvers are called agent by agent. Short rows are padded with zeros.
"""

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from flockopt.arrays import Array, Indices
from flockopt.errors import InputError
from flockopt.problems.agent import Agent
from flockopt.problems.coupling import Coupling, coupling_for
from flockopt.problems.links import Links
from flockopt.problems.resources import Totals
from flockopt.problems.solvers.local import LocalSolvers, aggregative_of, blamed_on, costs_of
from flockopt.problems.solvers.projection import has_formula, projector
from flockopt.problems.terms import is_builtin
from flockopt.problems.user_code import AgentError, returned_numbers


@dataclass(frozen=True)
class Group:
    """One term of several agents, stacked; or one agent's own term, when `owner` is its id."""

    term: Any
    rows: slice | Indices | int
    size: int
    owner: str | None = None

    def call(self, method: str, x: Array, *others: Array, shape: tuple[int, ...] | None = None) -> Array:
        arguments = (x[self.rows, : self.size], *[other[self.rows] for other in others])
        if self.owner is None:
            result: Array = getattr(self.term, method)(*arguments)
            return result
        with blamed_on(self.owner):
            try:
                returned = getattr(self.term, method)(*[each.copy() for each in arguments])
            except OverflowError:
                if method != "value":
                    raise
                returned = np.inf  # As NumPy's exp gives where that of `math` raises.
            result = returned_numbers(returned, method)
        if shape is not None and result.size != np.prod(shape):
            raise AgentError(f"agent {self.owner}: its {method} has shape {result.shape}, not {shape}")
        return result if shape is None else result.reshape(shape)


@dataclass(frozen=True)
class _Solver:
    project: Callable[..., Array]


class Problem:
    """`index` holds the rows' agent numbers, and `count` the number of agents in the whole network."""

    links: Links
    """Set by the engine before the algorithm's `init`."""
    _has_start = False
    """Likewise: whether any agent of the network is told to start elsewhere than at 0."""

    def __init__(self, agents: Sequence[Agent], index: Sequence[int] | None = None, count: int = 0) -> None:
        self.agents = agents
        self.index = np.arange(len(agents)) if index is None else np.array(index)
        self.count = count or len(agents)
        self.sizes = [agent.size or 0 for agent in agents]
        self.width = max(self.sizes)
        self.is_aggregative = agents[0].aggregative is not None
        self.shared = self.sizes[0] - agents[0].private
        """How many leading columns the agents must agree on."""
        self._costs = self._grouped(
            (row, cost) for row, agent in enumerate(agents) for cost in costs_of(agent)
        )
        self._coupled = self._grouped(
            (row, aggregative_of(a)) for row, a in enumerate(agents) if a.aggregative
        )
        self._sets = self._grouped((row, self._set(row)) for row, agent in enumerate(agents) if agent.sets)
        self.start = self.project(self._points(agent.start for agent in agents))
        given = [agent.previous is not None for agent in agents]
        self.previous = np.where(np.c_[given], self._points(a.previous for a in agents), self.start)
        self._prox_penalty = np.empty(0)

    @cached_property
    def coupling(self) -> Coupling:
        size = self.phi(self.start).shape[1] if self.is_aggregative else self.shared
        return coupling_for(self.is_aggregative, size, self.agents[0].resources)

    @cached_property
    def uses(self) -> tuple[Array, Array]:
        """Each agent's A and b for all resources at once, in the order and with the signs of `Totals`."""
        return Totals(self.agents[0].resources).stacked([agent.uses for agent in self.agents], self.width)

    @property
    def constrained(self) -> bool:
        return bool(self._sets)

    def gradient(self, x: Array) -> Array:
        """Each agent's subgradient at its row."""
        return self._summed(self._costs, "gradient", x)

    def project(self, x: Array) -> Array:
        """Each row's projection on its agent's set."""
        if not self._sets:
            return x
        if self._covers(self._sets[0]):
            return self._sets[0].call("project", x)
        projected = x.copy()
        for group in self._sets:
            projected[group.rows, : group.size] = group.call("project", x, shape=(group.size,))
        return projected

    def prox(self, center: Array, step: Array | float) -> Array:
        """For each agent, the minimiser over its set of f(x) + ‖x − center‖² / 2·step."""
        penalty = np.broadcast_to(1.0 / np.asarray(step, float), center.shape)
        if not np.array_equal(penalty, self._prox_penalty):
            self._prox_penalty = penalty
        return self.minimise(center, np.zeros_like(center), self._prox_penalty)

    def minimise(self, center: Array, slope: Array, penalty: Array) -> Array:
        """Each agent's minimiser over its set of f(x) + slope·x + ½ (x − center)ᵀ penalty (x − center).

        `penalty` has a positive definite matrix for each row, or its diagonal. Its factorisations are
        kept, so pass the same array while it is unchanged, and a new one when it changes.
        """
        return self._local.minimise(center, slope, penalty)

    def hessian(self, x: Array, diagonal: bool = False) -> Array:
        """Each agent's Hessian of its smooth costs, or its diagonal. For users' costs it is a rough one."""
        total = np.zeros(x.shape if diagonal else (*x.shape, self.width))
        for group in self._costs:
            if group.owner is None and not group.term.smooth:
                continue
            part, own = group.call("_hessian_diagonal" if diagonal else "hessian", x), slice(group.size)
            if diagonal:
                total[group.rows, own] += part
            elif part.ndim == (2 if group.owner is None else 1):
                np.einsum("rii->ri", total)[group.rows, own] += part
            else:
                total[group.rows, own, own] += part
        return total

    def value(self, x: Array, u: Array | None = None) -> Array:
        """Each agent's cost; an aggregative one at the aggregate u."""
        values = np.zeros(len(x))
        for group in self._costs:
            values[group.rows] += group.call("value", x, shape=())
        for group in self._coupled:
            assert u is not None
            values[group.rows] += group.call("value", x, u, shape=())
        return values

    def phi(self, x: Array) -> Array:
        """Each agent's contribution to the aggregate."""
        parts = [group.call("phi", x) for group in self._coupled]
        phi = np.empty((len(x), parts[0].shape[-1]))
        for group, part in zip(self._coupled, parts, strict=True):
            if part.shape[-1] != phi.shape[1]:
                who = self.agents[int(np.arange(len(x))[group.rows].flat[0])].id
                raise InputError(f"agent {who}: φ has {part.shape[-1]} entries, and others' {phi.shape[1]}")
            phi[group.rows] = part
        return phi

    def gradient_x(self, x: Array, u: Array) -> Array:
        """∇₁f(x, u)."""
        gradient = self._summed(self._coupled, "gradient_x", x, u)
        return gradient + self.gradient(x) if self._costs else gradient

    def gradient_u(self, x: Array, u: Array) -> Array:
        """∇₂f(x, u)."""
        gradient = np.empty_like(u)
        for group in self._coupled:
            gradient[group.rows] = group.call("gradient_u", x, u, shape=u.shape[1:])
        return gradient

    def pull_back(self, x: Array, s: Array) -> Array:
        """∇φ(x)ᵀ s."""
        return self._summed(self._coupled, "pull_back", x, s)

    def _drop_solvers(self) -> None:
        """They refer back to us, so a problem that is replaced would wait for a rare full collection."""
        vars(self).pop("_local", None)

    def _summed(self, groups: list[Group], method: str, x: Array, *others: Array) -> Array:
        if len(groups) == 1 and self._covers(groups[0]):
            return groups[0].call(method, x, *others)
        total = np.zeros(x.shape)
        for group in groups:
            total[group.rows, : group.size] += group.call(method, x, *others, shape=(group.size,))
        return total

    def _covers(self, group: Group) -> bool:
        return isinstance(group.rows, slice) and group.size == self.width

    def _points(self, points: Iterable[Array | None]) -> Array:
        rows = np.zeros((len(self.agents), self.width))
        for row, point in enumerate(points):
            if point is not None:
                rows[row, : self.sizes[row]] = point
        return rows

    def _grouped(self, terms: Iterable[tuple[int, Any]]) -> list[Group]:
        groups = []
        alike: dict[tuple[int, int, Hashable], dict[int, Any]] = {}
        position, last_row = 0, -1
        for row, term in terms:
            # Keeping each term's position makes an agent add its terms in one order on both engines.
            position, last_row = (position + 1 if row == last_row else 0), row
            key = term.signature() if is_builtin(term) else row
            alike.setdefault((position, self.sizes[row], key), {})[row] = term
        for (_, size, key), members in sorted(alike.items(), key=lambda item: item[0][0]):
            first = next(iter(members.values()))
            if isinstance(key, int):
                groups.append(Group(first, key, size, str(self.agents[key].id)))
            else:
                rows = slice(None) if len(members) == len(self.agents) else np.array(list(members))
                groups.append(Group(first.stack(list(members.values())), rows, size))
        return groups

    def _set(self, row: int) -> Any:
        agent = self.agents[row]
        try:
            return (
                agent.sets[0] if has_formula(agent.sets) else _Solver(projector(agent.sets, self.sizes[row]))
            )
        except InputError as error:
            raise InputError(f"agent {agent.id}: {error}") from None

    @cached_property
    def _local(self) -> LocalSolvers:
        return LocalSolvers(self)
