"""The dual of a problem with shared resources: a consensus problem whose variables are the prices."""

import numpy as np

from flockopt.algorithms.penalty.metric import diagonal
from flockopt.algorithms.penalty.own import first_guess, own_hessian
from flockopt.arrays import Array, Mask
from flockopt.problems.agent import Agent
from flockopt.problems.costs import Linear
from flockopt.problems.problem import Problem
from flockopt.problems.resources import Totals
from flockopt.problems.room import room
from flockopt.problems.solvers.priced import PricedSolvers
from flockopt.problems.vectors import times, transposed_times

_DAMPING, _OWN_DAMPING = 1e-6, 1e-9
"""As shares of the prices' stiffness and of the cost's. They only keep the local solve definite."""
_SPENT = 1e-2
"""The share of its use that an agent could still shed, below which it has no more to give."""


class PriceProblem(Problem):
    """Only `minimise` knows the agents' costs and sets.

    Whatever else is asked of it is answered from the totals, which all agents know. So the penalty that an
    agent shares with its neighbours holds nothing of its own.
    """

    def __init__(self, primal: Problem, totals: Totals) -> None:
        sizes = [float(np.abs(each.total).mean()) / primal.count or 1.0 for each in totals.resources]
        # The penalty's first guess is then that a share is worth one unit of cost, in any unit of use.
        public = Agent(Linear(totals.spread(sizes) ** 2))
        super().__init__([public] * len(primal.agents), primal.index.tolist(), primal.count)
        self.links, self.primal, self.totals = primal.links, primal, totals
        self._matrices, self._offsets = primal.uses
        self._squares = self._matrices**2
        self._solvers = PricedSolvers(primal, self._matrices, totals.is_limit)
        self._own_damping = _OWN_DAMPING * first_guess(
            primal, own_hessian(primal, primal.start, np.zeros(len(primal.start)), False)
        )
        self._weighed = np.empty(0)
        self._share = totals.spread(sizes)
        self.decision = primal.start
        """Each agent's x: set it to the last one before `minimise`, which leaves the new one here."""
        self.sharers = np.full(len(primal.agents), float(primal.count))
        """Among how many each agent takes the totals to be shared."""
        self.drag = np.zeros_like(primal.start)
        """The force with which the damping held the decision back."""

    def shortfall(self) -> Array:
        return self._solvers.shortfall()

    def room(self, x: Array, prices: Array) -> Array:
        return room(self.primal, self.totals, x, prices, self._solvers.project)

    def runs_away(self, prices: Array, earlier: Array) -> Mask:
        """The agents whose prices still rise, though they can give no more."""
        amounts = times(np.abs(self._matrices), np.abs(self.decision))
        rising = np.vecdot(np.abs(prices) - np.abs(earlier), amounts + self._share) > 0
        return np.asarray(
            rising & (self.room(self.decision, prices) <= _SPENT * np.vecdot(np.abs(prices), amounts))
        )

    def minimise(self, center: Array, slope: Array, penalty: Array) -> Array:
        last = self.decision
        if penalty is not self._weighed:
            self._weighed, self._weight = penalty, _inverse(penalty)
            self._damping = _DAMPING * transposed_times(self._squares, diagonal(self._weight))
            self._damping += self._own_damping / np.maximum(np.abs(last), 1.0)
        over = times(self._matrices, last) + self._offsets - self.totals.total / self.sharers[:, None]
        level = center + (times if penalty.ndim == 3 else np.multiply)(self._weight, over - slope)
        self.decision, prices = self._solvers.solve(last, level, self._weight, self._damping)
        self.drag = self._damping * np.abs(self.decision - last)
        return prices


def _inverse(penalty: Array) -> Array:
    if penalty.ndim == 2:
        return 1 / penalty
    roots = np.sqrt(diagonal(penalty))
    scales = roots[:, :, None] * roots[:, None, :]
    inverse = np.linalg.inv(penalty / scales) / scales
    return np.asarray((inverse + inverse.mT) / 2)
