"""The few facts about agents' problems that choosing an algorithm needs.

They are plain numbers, so a device can report them without showing its cost.
"""

import hashlib
import os
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from flockopt.errors import InputError
from flockopt.problems.agent import Agent
from flockopt.problems.coupling import Coupling, coupling_for
from flockopt.problems.noise import unseeded
from flockopt.problems.problem import Problem
from flockopt.problems.resources import Resource
from flockopt.problems.sets import Affine, Box, Halfspace, Polyhedron, Set
from flockopt.problems.stochastic import is_only_estimated, is_stochastic
from flockopt.problems.terms import Builtin, is_builtin

_THIS_PROCESS = os.urandom(8)


@dataclass(frozen=True)
class Traits:
    agent: str
    """One of the agents described, to name in messages."""
    mixed: int
    """How many values the agents must agree on: shared variables, or the aggregate's."""
    aggregative: bool
    private: bool
    constrained: bool
    common_set: str | None
    """A fingerprint of the set, if all have the same."""
    smooth: bool
    has_prox: bool
    ties_private: bool = False
    """Whether a set limits shared and private variables together."""
    has_start: bool = False
    """Whether any agent is told to start elsewhere than at 0."""
    resources: tuple[Resource, ...] = ()
    stochastic: bool = False
    """Whether the rounds take estimates of a gradient, declared or not."""
    estimated: bool = False
    """Whether even the check of the answer has to do with estimates."""
    unrepeatable: str | None = None
    """An agent whose cost makes draws that the run's seed does not fix."""

    @property
    def sets_differ(self) -> bool:
        """For the shared variables. Like sets leave them unlike room where private ones take up some."""
        return self.common_set is None or self.ties_private

    @property
    def coupling(self) -> Coupling:
        return coupling_for(self.aggregative, self.mixed, self.resources)


def traits_of(problem: Problem) -> Traits:
    first = problem.agents[0]
    described: dict[object, Traits] = {}
    for agent in problem.agents:
        own = (agent.aggregative is not None, (agent.size or 0) - agent.private, agent.private > 0)
        smooth = all(cost.smooth for cost in agent.costs)
        has_prox = all(cost.smooth or cost._has_gradient() for cost in agent.costs)
        key = (own, smooth, has_prox, _fingerprint(agent))
        if key not in described:
            described[key] = Traits(
                str(agent.id),
                own[1],
                own[0],
                own[2],
                bool(agent.sets),
                key[3],
                *key[1:3],
                _ties_private(agent),
            )
    parts = list(described.values())
    if any(agent.start is not None and agent.start.any() for agent in problem.agents):
        parts[0] = replace(parts[0], has_start=True)
    parts[0] = _with_noise(parts[0], problem)
    if first.resources or (first.aggregative and all(part.aggregative for part in parts)):
        size = problem.coupling.size
        parts = [replace(part, mixed=size, resources=first.resources) for part in parts]
    return merge_traits(parts)


def merge_traits(parts: Sequence[Traits]) -> Traits:
    first = parts[0]
    for part in parts:
        if part.aggregative != first.aggregative:
            raise InputError(f"of agents {first.agent} and {part.agent}, only one has an aggregative cost")
        if part.mixed != first.mixed:
            what = "entries in φ" if first.aggregative else "shared variables"
            raise InputError(
                f"agent {first.agent} has {first.mixed} {what}, but agent {part.agent} has {part.mixed}"
            )
    return Traits(
        first.agent,
        first.mixed,
        first.aggregative,
        private=any(part.private for part in parts),
        constrained=any(part.constrained for part in parts),
        common_set=first.common_set if len({part.common_set for part in parts}) == 1 else None,
        smooth=all(part.smooth for part in parts),
        has_prox=all(part.has_prox for part in parts),
        ties_private=any(part.ties_private for part in parts),
        has_start=any(part.has_start for part in parts),
        resources=first.resources,
        stochastic=any(part.stochastic for part in parts),
        estimated=any(part.estimated for part in parts),
        unrepeatable=min((part.unrepeatable for part in parts if part.unrepeatable), default=None),
    )


def _with_noise(traits: Traits, problem: Problem) -> Traits:
    owner = min((str(group.owner) for group in unseeded(problem)), default=None)
    stochastic = bool(owner) or any(map(is_stochastic, problem._costs))
    estimated = bool(owner) or is_only_estimated(problem)
    return replace(traits, stochastic=stochastic, estimated=estimated, unrepeatable=owner)


def _ties_private(agent: Agent) -> bool:
    def ties(member: Set) -> bool:
        if not is_builtin(member) or not isinstance(member, Halfspace | Affine | Polyhedron):
            return type(member) is not Box
        rows = member.a[None] if isinstance(member, Halfspace) else member.A
        return bool((rows[:, : -agent.private].any(axis=1) & rows[:, -agent.private :].any(axis=1)).any())

    return agent.private > 0 and any(map(ties, agent.sets))


def _fingerprint(agent: Agent) -> str:
    digest = hashlib.sha256()
    for member in agent.sets:
        if not (isinstance(member, Builtin) and is_builtin(member)):
            # Two sets of a user's own are known to be alike only if they are one object.
            digest.update(_THIS_PROCESS + str(id(member)).encode())
            continue
        plain = member.to_plain()
        digest.update(plain.pop("kind").encode())
        for array in plain.values():
            digest.update((array if array.ndim else np.full(agent.size or 1, array)).tobytes())
    return digest.hexdigest()[:16]
