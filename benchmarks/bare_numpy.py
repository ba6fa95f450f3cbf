"""The simulator's arithmetic as bare loops, with no checks, samples, faults or tuning."""

import time

import numpy as np
import workload
from scipy import sparse


def tracking(agents, rounds):
    """Rounds per second."""
    Q, c = workload.quadratics(agents)
    i, j = np.array(workload.degree_four(agents)).T
    half = sparse.csr_array((np.full(len(i), 0.2), (i, j)), shape=(agents, agents))
    W = (half + half.T + 0.2 * sparse.eye_array(agents)).tocsr()
    x, s, g = np.zeros_like(c), c, c
    began = time.perf_counter()
    for _ in range(rounds):
        x = W @ x - workload.STEP * s
        before, g = g, (Q @ x[:, :, None])[:, :, 0] + c
        s = W @ s + g - before
    return rounds / (time.perf_counter() - began)


def admm(agents, rounds, penalty=3.0):
    """Rounds per second and the answer, of relaxed ADMM with a scalar penalty and batched Newton steps."""
    A, b = workload.logistic_rows(agents)
    i, j = np.array(workload.random_degree_four(agents)).T
    owner, opposite = np.r_[i, j], np.roll(np.arange(2 * len(i)), len(i))
    gather = sparse.csr_array((np.ones(len(owner)), (owner, np.arange(len(owner)))))
    stiffness = 4 * penalty * np.eye(workload.VARIABLES)
    x, z = np.zeros((agents, workload.VARIABLES)), np.zeros((len(owner), workload.VARIABLES))
    began = time.perf_counter()
    for _ in range(rounds):
        pull, step = gather @ z, np.inf
        # Newton's method squares the error, so the last step leaves only rounding.
        while np.abs(step).max() > 1e-8:
            tanh = np.tanh((A @ x[:, :, None])[:, :, 0] / 2)
            gradient = ((tanh - b)[:, None] @ A)[:, 0] / 2 + 4 * penalty * x - pull
            hessian = (A.mT * ((1 - tanh**2) / 4)[:, None]) @ A + stiffness
            step = np.linalg.solve(hessian, gradient[:, :, None])[:, :, 0]
            x = x - step
        z = 0.1 * z + 0.9 * (2 * penalty * x[owner] - z)[opposite]
    return rounds / (time.perf_counter() - began), x
