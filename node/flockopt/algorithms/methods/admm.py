"""Relaxed ADMM (Bastianello, Carli, Schenato and Todescato, arXiv 1901.09252), with a matrix for a penalty.

For each neighbour j an agent keeps a target y, a price μ and a penalty P:

    x = argmin over its set of f(x) + Σ_j [μ·x + ½ (x − y)ᵀ P (x − y)]        λ = μ + P (x − y)
    it sends j its x and λ; if j's arrive:        y ← (1 − θ) y + θ x_j        μ ← (1 − θ) μ − θ λ_j

It conserves no sum, so a lost message needs no ledger, and a neighbour that is gone is just left out. The
fixed point does not depend on P, even while the two ends disagree on it, so a `Tuner` may change it.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.penalty.tuner import Held, Tuner
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import Received, Send
from flockopt.algorithms.steps import rounded
from flockopt.algorithms.trend import Trend
from flockopt.arrays import Array, Mask
from flockopt.errors import InputError
from flockopt.problems.links import Links
from flockopt.problems.problem import Problem
from flockopt.problems.vectors import times
from flockopt_topologies.connectivity import laplacian_gap
from flockopt_topologies.network import Network

_RELAXATION, _RELAXATION_AT_KINKS = 0.8, 0.5
"""θ. Without curvature to damp it, a larger one only makes the iterates circle the optimum."""
_FIXED_RELAXATION = 0.9
"""Beside a fixed penalty."""
_MOST_VARIABLES, _MOST_CELLS = 200, 5_000_000


@dataclass(slots=True)
class Penalties:
    link: Array
    total: Array
    """Over each agent's counted links, on all of its variables."""
    relaxation: Array


@dataclass(slots=True)
class State:
    x: Array
    target: Array
    price: Array
    offer: Array
    """λ."""
    counted: Mask
    """The links whose neighbour has been heard since they last began."""
    alone: Array
    """For how many rounds no link has counted."""
    penalties: Penalties
    tuner: Tuner | None


class Admm(Algorithm[State]):
    name = "admm"
    needs = "prox"
    constraints = "any"
    changing_graph = True
    non_smooth = True
    uncoordinated = True
    _shares_resources = True
    _least_relaxation = _RELAXATION_AT_KINKS

    def __init__(self, penalty: float | None = None, curvature: str = "auto") -> None:
        if penalty is not None and (type(penalty) not in (int, float) or not 0 < penalty < math.inf):
            raise InputError(f"penalty: must be a number above 0, not {penalty!r}")
        if curvature not in ("auto", "full", "diagonal"):
            raise InputError(f'curvature: must be "auto", "full" or "diagonal", not {curvature!r}')
        if penalty is not None and curvature != "auto":
            raise InputError("curvature: has no effect beside a fixed penalty")
        self.penalty, self.curvature = penalty, curvature

    def init(self, problem: Problem) -> State:
        links, rows = problem.links, len(problem.start)
        target = problem.start[links.agent, : problem.shared]
        zeros, unheard, alone = np.zeros_like(target), np.zeros(len(links), bool), np.zeros(rows)
        whole = not self._too_costly(problem.shared, problem.count, links.most_values)
        tuner = None if self.penalty else Tuner.begin(problem, whole)
        penalties = self._penalties(problem, tuner, unheard, alone, np.ones(rows))
        return State(problem.start, target, zeros, zeros, unheard, alone, penalties, tuner)

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        got = yield self.request(problem, state)
        return self.advanced(problem, state, now, got)

    def request(self, problem: Problem, state: State) -> Send:
        arrays = {"x": state.x[problem.links.agent, : problem.shared], "price": state.offer}
        if (tuner := state.tuner) is None:
            return Send(arrays)
        notes = {"metric": (tuner.note, tuner.going(problem))}
        # A whole matrix magnifies the error of one coordinate by the root of its condition number.
        return Send(arrays | {"seen": tuner.their_version}, notes, precise=tuner.metric.whole)

    def advanced(
        self, problem: Problem, state: State, now: Round, got: Received, held: Held | None = None
    ) -> State:
        links, shared, tuner, penalties = problem.links, problem.shared, state.tuner, state.penalties
        own, arrived = state.x[links.agent, :shared], got.arrived
        if tuner is not None:
            tuner = tuner.heard(problem, got)
            arrived = got.arrived & (tuner.their_version > 0)

        kept = (state.counted & ~got.fresh)[:, None]
        counted, relaxation = kept[:, 0] | arrived, penalties.relaxation * arrived[:, None]
        target, price = np.where(kept, state.target, own), state.price * kept
        target = target + relaxation * (got["x"] - target)
        price = price - relaxation * (got["price"] + price)

        alone = np.where(links.sum(counted) > 0, 0.0, state.alone + 1)
        if tuner is not None:
            tuner = tuner.refreshed(
                problem, state.x, np.stack((target, price), axis=1), counted, penalties.link, held
            )
        if alone.any() or (counted != state.counted).any() or _retuned(state.tuner, tuner):
            factor = np.broadcast_to(now.step, (len(alone), 1))[:, 0]
            penalties = self._penalties(problem, tuner, counted, alone, factor)

        def offer(x: Array) -> Array:
            way = x[links.agent, :shared] - target
            pull = times(penalties.link, way) if penalties.link.ndim == 3 else penalties.link * way
            return np.asarray((price + pull) * counted[:, None])

        # Taken about the last x, so that the numbers stay small where x has a large offset.
        slope = np.zeros_like(state.x)
        slope[:, :shared] = links.sum(offer(state.x))
        x = problem.minimise(state.x, slope, penalties.total)
        return State(x, target, price, offer(x), counted, alone, penalties, tuner)

    def _penalties(
        self, problem: Problem, tuner: Tuner | None, counted: Mask, alone: Array, factor: Array
    ) -> Penalties:
        links, shared, rows = problem.links, problem.shared, len(alone)
        if tuner is None:
            own, relaxation = np.full((rows, shared), self.penalty), np.full((rows, 1), _FIXED_RELAXATION)
            link = (own * factor[:, None])[links.agent]
            damping = np.full((rows, problem.width - shared), 1e-6 * own[0, 0])
        else:
            link, damping = tuner.penalties(problem, factor), tuner.damping
            least = self._least_relaxation
            relaxation = least + (_RELAXATION - least) * tuner.metric.smooth_share()
        total = part = links.sum(link, counted)
        if alone.any():
            # An agent on its own takes proximal steps, ever longer ones.
            own = tuner.metric.matrix() if tuner else own
            part += (own.T * (alone > 0) * 0.8 ** np.minimum(alone, 90)).T
        if part.ndim == 2:
            total = np.hstack((part, damping))
        elif damping.size:
            total = np.hstack((np.zeros((rows, shared)), damping))[:, :, None] * np.eye(problem.width)
            total[:, :shared, :shared] = part
        return Penalties(link, total, relaxation[links.agent])

    def _carried(self, state: State, solved: Mask, links: Links, trend: Trend) -> State:
        """No sum is conserved, so the state may be moved to where a drift is taking it."""
        settled = solved[links.agent] & state.counted
        return replace(
            state,
            x=trend.ahead("x", state.x, solved),
            target=trend.ahead("target", state.target, settled),
            price=trend.ahead("price", state.price, settled),
            offer=trend.ahead("offer", state.offer, settled),
            tuner=state.tuner and state.tuner.carried(solved),
        )

    def _too_costly(self, shared: int, count: int, most_values: int | None) -> str | None:
        """Why a whole matrix cannot be afforded, if so."""
        if self.curvature != "auto":
            return "that was asked for" if self.curvature == "diagonal" else None
        if shared > _MOST_VARIABLES or count * shared**2 > _MOST_CELLS:
            return (
                f"matrices for {shared:,} variables and {count:,} agents would take too much time and memory"
            )
        if most_values is not None and shared * (shared + 4) > most_values and shared > 1:
            return f"a matrix of {8 * shared * (shared + 1):,} bytes would take the links too long"
        return None

    def _step_for(self, network: Network) -> Rate:
        """The penalty as a multiple of the mean curvature: the best for like quadratics on this graph."""
        if self.penalty or network.count == 1:
            return Rate(1.0)
        gap, degree = min(1.0, laplacian_gap(network)), len(network.arcs) / network.count
        return Rate(rounded(2 / (degree * math.sqrt(gap * (2 - gap)))))

    def _settings(self, shared: int, count: int, most_values: int | None) -> tuple[dict[str, Any], str]:
        if self.penalty:
            return {}, ""
        if reason := self._too_costly(shared, count, most_values):
            note = f"admm keeps only the diagonal of the curvature, as {reason}. It may need more rounds."
            return {"curvature": "diagonal"}, note
        return {"curvature": "full"}, ""


def _retuned(before: Tuner | None, after: Tuner | None) -> bool:
    if before is None or after is None:
        return False
    return before.metric is not after.metric or before.theirs is not after.theirs
