"""The check that is made from sums, held against optima from CVXPY, in any units."""

import math

import cvxpy as cp
import numpy as np
import pytest

import flockopt as fo
from flockopt.algorithms.iteration import Iteration
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.tuning import tune
from flockopt.live.optimality import check
from flockopt.live.scales import Scales
from flockopt.live.sums import alone
from flockopt.results.link_record import LinkRecord
from flockopt.results.optimality import residuals
from flockopt.simulation.network import SimulatedNetwork


def drawn(seed):
    """Four agents with three shared variables, and by the seed a private one, an l1 term and sets."""
    draw, private = np.random.default_rng(seed), seed % 2
    units, worth = 10.0 ** draw.uniform(-4, 4, 3 + private), 10.0 ** draw.uniform(-4, 4)
    shared, agents, total, limits = cp.Variable(3), [], 0, []
    for _ in range(4):
        rows, targets = draw.normal(size=(3, 3 + private)), 3 * draw.normal(size=3)
        x = cp.hstack([shared, cp.Variable(1)]) if private else shared
        costs = [fo.Quadratic(worth * (rows / units).T @ (rows / units), -worth * targets @ (rows / units))]
        sets, total = [], total + cp.sum_squares(rows @ x - targets) / 2
        if seed % 3 == 1:
            costs.append(fo.L1(0.5 * worth / units))
            total += 0.5 * cp.norm1(x)
        if seed % 4 > 1:
            normal = draw.normal(size=3 + private)
            sets, limits = [fo.Halfspace(normal / units, 0.1)], [*limits, normal @ x <= 0.1]
        agents.append(fo.Agent(costs, sets, private=private))
    cp.Problem(cp.Minimize(total), limits).solve(
        "CLARABEL", tol_gap_abs=1e-12, tol_gap_rel=1e-12, tol_feas=1e-12
    )
    return agents, shared.value, units[:3]


@pytest.mark.parametrize("seed", range(12))
def test_it_agrees_with_the_operators_test_and_never_hides_a_large_error(seed):
    agents, optimum, units = drawn(seed)
    resolved = ResolvedExperiment(fo.Experiment(agents=agents, algorithm="admm"))
    iteration, coupling = Iteration(tune(resolved).method, resolved.problem), resolved.problem.coupling
    counts = dict.fromkeys(("sent", "bytes"), 0)
    network = SimulatedNetwork(resolved, LinkRecord(None), counts, None)
    iteration.start(network.link_rows.links)
    error, k = math.inf, 0
    with np.errstate(all="ignore"):
        while error > 1e-7:
            exchanges = iteration.round(k, network.own_weight, network.begin_round(k, iteration))
            with pytest.raises(StopIteration):
                exchanges.send(network.exchange(8 * k, next(exchanges)))
            k += 1
            assert k < 600
            if k % 4 == 0:
                sample = iteration.sample(k, math.inf)
                error = alone(check(sample, coupling, 4, True, Scales.unknown(sample.x))).error
                true = np.abs(sample.x[:, :3] / units - optimum).max()
                assert true < 100 * error + 1e-8 or error > 0.1
    assert residuals(sample, np.ones(4, bool), coupling).error < 1e-6
