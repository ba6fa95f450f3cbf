"""Push-pull for one-way links that lose messages, after Tian, Sun and Scutari (arXiv 1803.10359).

x is pulled from the agents heard, and y, which tracks the sum of the gradients, is pushed to those in reach.
A link carries the running sum σ of all that was pushed on it, and its receiver keeps the last one heard, m.
So the next state to arrive makes up for any that were lost, and none is acknowledged.

    y = g(x) + Σ_in m − Σ_out σ        v = x − αy        σ⁺ = σ + y / (1 + out-degree)
    it sends v and σ⁺        x⁺ = the mean of v and the v_j that arrive        m⁺ = the σ_j that arrive

The paper adds y up from round to round, and reuses a neighbour's last v. Taken from the sums, y collects no
rounding, and a link that is given up is undone exactly by setting its σ and m to 0.
"""

from dataclasses import dataclass

import numpy as np

from flockopt.algorithms.base import Algorithm, Round, Update
from flockopt.algorithms.push_pull_limit import push_pull_limit
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.requests import send
from flockopt.algorithms.steps import StepContext, step_within
from flockopt.arrays import Array
from flockopt.problems.problem import Problem


@dataclass(slots=True)
class State:
    x: Array
    pushed: Array
    """σ, for each link."""
    taken: Array
    """m, for each link."""


class PushPull(Algorithm[State]):
    name = "push-pull"
    weights = "any"
    private_variables = False
    changing_graph = True

    def init(self, problem: Problem) -> State:
        nothing = np.zeros((len(problem.links), problem.width))
        return State(problem.start, nothing, nothing)

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        links = problem.links
        y = problem.gradient(state.x) + links.sum(state.taken - state.pushed)
        v = state.x - now.step * y
        pushed = state.pushed + (y / (1 + links.out_degrees[:, None]))[links.agent]
        got = yield send(v=v[links.agent], pushed=pushed)
        sent, arrived, kept = got.sent[:, None], got.arrived[:, None], ~got.fresh[:, None]
        heard = links.sum(arrived.astype(float))
        x = v + links.sum((got["v"] - v[links.agent]) * arrived) / (1 + heard)
        return State(
            x,
            np.where(sent, pushed, state.pushed) * kept,
            np.where(arrived, got["pushed"], state.taken * kept),
        )

    def needs_fading_step(self, smooth: bool, sets_differ: bool) -> bool:
        return not smooth

    def safe_step(self, context: StepContext) -> Rate:
        assert context.network is not None
        limit = push_pull_limit(context.network, context.outages, context.mixing_rate)
        return step_within(context, limit, self.needs_fading_step(context.traits.smooth, False))
