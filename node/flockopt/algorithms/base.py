"""What an algorithm is made of."""

import abc
from collections.abc import Generator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, Literal, TypeVar

from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import Request
from flockopt.algorithms.steps import StepContext, constant_step, fading_step, rounded
from flockopt.algorithms.trend import Trend
from flockopt.arrays import Array, Mask
from flockopt.problems.links import Links
from flockopt.problems.problem import Problem
from flockopt_topologies.network import Network

State = TypeVar("State")
Constraints = Literal["any", "common", "none"]
Update = Generator[Request, Any, State]


@dataclass(slots=True)
class Round:
    """The round's number, and its α and β: numbers, or columns when they differ by agent."""

    k: int
    step: Array | float
    momentum: Array | float
    halvings: Array | float = 0.0
    """How often a chosen step has proved too bold. `step` and `momentum` already allow for it."""


class Algorithm(abc.ABC, Generic[State]):
    """A pure `init` and `update` on a dataclass of arrays, each with a row per agent, one of them `x`.

    Neither may change an array in place. The constructor's arguments are further keys of `[algorithm]`.
    """

    name: ClassVar[str] = ""
    needs: ClassVar[Literal["gradient", "prox", "aggregate"]] = "gradient"
    constraints: ClassVar[Constraints] = "none"
    """The sets that it handles: each agent's own, one that all share, or none."""
    weights: ClassVar[Literal["symmetric", "doubly-stochastic", "row-stochastic", "any"]] = "symmetric"
    """With "any" it only sends, and takes nothing from the network but the links' directions."""
    private_variables: ClassVar[bool] = True
    has_momentum: ClassVar[bool] = False
    conserved: ClassVar[tuple[str, ...]] = ()
    """The mixed arrays whose flows add up in a sum that must be kept, such as trackers."""
    _shares_resources: ClassVar[bool] = False

    # What the method's proof covers. A run beyond it gets a warning.
    changing_graph: ClassVar[bool] = False
    non_smooth: ClassVar[bool] = False
    uncoordinated: ClassVar[bool] = False
    """Whether steps may differ by agent."""

    @abc.abstractmethod
    def init(self, problem: Problem) -> State: ...

    @abc.abstractmethod
    def update(self, problem: Problem, state: State, now: Round) -> Update[State]: ...

    def agreement(self, state: Any) -> Array:
        """The array that the agents come to agree on."""
        x: Array = state.x
        return x

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        """Whether a constant step would stop short of the optimum."""
        return False

    def safe_step(self, context: StepContext) -> Rate:
        traits = context.traits
        if traits.stochastic or self.needs_fading_step(traits.smooth, traits.sets_differ):
            return fading_step(context)
        return Rate(rounded(constant_step(context)))

    def _carried(self, state: State, solved: Mask, links: Links, trend: Trend) -> State:
        """The state with which to go on when the problem has changed, the last one `solved` or not."""
        return state

    def _step_for(self, network: Network) -> Rate | None:
        """For a method that needs no figures of the costs to choose its step."""
        return None

    def _settings(self, shared: int, count: int, most_values: int | None) -> tuple[dict[str, Any], str]:
        """What the method has settled for a problem of this size, and what the user should be told."""
        return {}, ""

    def proof_matrix(self, context: StepContext, steps: Sequence[float], momentum: float) -> Array | None:
        """The matrix whose spectral radius, if below 1, proves linear convergence."""
        return None
