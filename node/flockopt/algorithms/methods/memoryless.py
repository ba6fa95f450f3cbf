"""What the methods share whose whole state is x, and whose step must therefore fade."""

from dataclasses import dataclass
from typing import ClassVar

from flockopt.algorithms.base import Algorithm, Constraints
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.steps import StepContext, fading_step
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array


class Memoryless(Algorithm[State]):
    constraints: ClassVar[Constraints] = "any"
    weights = "doubly-stochastic"
    changing_graph = True
    non_smooth = True

    def init(self, problem: Problem) -> State:
        return State(problem.start)

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        return True

    def safe_step(self, context: StepContext) -> Rate:
        # A gradient step from the mixed point is stable while αL < 2, on any graph.
        return fading_step(context, 1.6)
