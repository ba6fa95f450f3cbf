"""`admm` for shared resources: the same method, with the prices λ as the variables to agree on.

Its multiplier on a link is then an amount of each resource that one neighbour passes to the other. With the
sum s of these amounts, the sum P of its links' penalties and their mean target y, an agent decides

    x = argmin over its set of f(x) + ½ λ(x)ᵀ P λ(x)        λ(x) = Π(y + (A x + b − total / n − s) / P)

where Π drops negative prices of limits. n is the `Census` of the agents that it can reach, so the shares add
up to the whole total whoever leaves or returns.
"""

import logging
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.census import Census
from flockopt.algorithms.methods import admm
from flockopt.algorithms.price_gathering import gather_priced
from flockopt.algorithms.price_problem import PriceProblem
from flockopt.algorithms.trend import Trend
from flockopt.arrays import Array, Mask
from flockopt.problems.coupling import Sharing
from flockopt.problems.evidence import PriceEvidence
from flockopt.problems.links import Links
from flockopt.problems.problem import Problem
from flockopt.problems.resources import Totals
from flockopt.problems.vectors import times


@dataclass(slots=True)
class State:
    x: Array
    drag: Array
    """By how much x fails to be the agent's best at its own prices, as a force."""
    prices: admm.State
    census: Census


class _OnDual(admm.Admm):
    _least_relaxation = 0.7
    """The tuner is shown no curvature, though the dual has some. This suited curved and straight costs."""


class AdmmOnPrices(Algorithm[State]):
    """For one problem, whose dual it keeps."""

    needs = "prox"

    def __init__(self, settings: admm.Admm, problem: Problem, totals: Totals) -> None:
        # A whole matrix would rule out the local solves in closed form, so it must be asked for.
        tuned = "diagonal" if settings.curvature == "auto" else settings.curvature
        self._admm = _OnDual(settings.penalty, "auto" if settings.penalty else tuned)
        self._problem, self._totals = problem, totals

    @cached_property
    def _dual(self) -> PriceProblem:
        return PriceProblem(self._problem, self._totals)

    def init(self, problem: Problem) -> State:
        undecided = np.full_like(problem.start, np.inf)
        return State(problem.start, undecided, self._admm.init(self._dual), Census.begin(problem))

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        dual = self._dual
        request = self._admm.request(dual, state.prices)
        everyone = np.ones(len(problem.links), bool)
        got = yield replace(request, notes=request.notes | {"census": (state.census.note, everyone)})
        census, prices = state.census.after(problem, got), state.prices
        if prices.tuner and (recounted := census.count != state.census.count).any():
            prices = replace(prices, tuner=prices.tuner.roused(recounted))
        if len(problem.agents) == 1 and census.is_root[0] and census.count[0] != state.census.count[0]:
            self._tell(int(census.count[0]))
        dual.decision, dual.sharers = state.x, census.count
        prices = self._admm.advanced(dual, prices, now, got, partial(dual.runs_away, prices.x))
        return State(dual.decision, dual.drag, prices, census)

    def _carried(self, state: State, solved: Mask, links: Links, trend: Trend) -> State:
        undecided = np.full_like(state.drag, np.inf)
        return replace(state, drag=undecided, prices=self._admm._carried(state.prices, solved, links, trend))

    def agreement(self, state: State) -> Array:
        return state.prices.x

    def use(self, state: State) -> Array:
        matrices, offsets = self._problem.uses
        return times(matrices, state.x) + offsets

    def evidence(self, state: State, excursion: Array) -> PriceEvidence:
        return gather_priced(self._dual, state.x, state.prices.x, state.drag, excursion)

    def _tell(self, reached: int) -> None:
        """On a device, where there may be no operator to say it."""
        if reached < (count := self._problem.count):
            names = " and ".join(resource.name for resource in self._totals.resources)
            logging.getLogger("flockopt").warning(
                f"Agent {self._problem.agents[0].id} counts {reached} of the {count} agents, and these now "
                f"take the whole of {names}. If the others are cut off and still running, so do they."
            )


def fitted(algorithm: Algorithm[Any], problem: Problem) -> Algorithm[Any]:
    """The algorithm in the form that this problem needs."""
    if isinstance(algorithm, admm.Admm) and isinstance(problem.coupling, Sharing):
        return AdmmOnPrices(algorithm, problem, problem.coupling.totals)
    return algorithm
