"""From an interior-point answer to one that is exact to rounding.

An interior point may miss by the square root of its tolerance. But it shows which constraints hold with
equality, and Newton's method solves the optimality conditions of those. The programme must be scaled.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from flockopt.arrays import Array, Mask
from flockopt.problems.solvers.written import ConicForm

_TOLERANCE = 1e-12


@dataclass(frozen=True)
class _Boundary:
    """Each cone as one convex constraint c(s) ≤ 0 on its slacks."""

    excess: Array
    """c, for each cone."""
    normal: Array
    """The derivative of its cone's c, for each slack."""
    diagonal: Array
    vector: Array
    """A cone's second derivative is diag(diagonal) + sign·vector vectorᵀ."""
    sign: Array


def polished(form: ConicForm, z: Array, s: Array, y: Array) -> Array | None:
    """None unless the optimality conditions are met, and for semidefinite and power cones."""
    dimensions, cone = form.dimensions, form.cone
    linear = dimensions.zero + dimensions.nonneg
    curved = linear + sum(dimensions.soc)
    if curved + 3 * dimensions.exp < len(s):
        return None
    index = np.arange(len(s))
    slack, pull = form.by_cone(np.abs(s)), form.by_cone(np.abs(y))
    boundary = _boundary(form, s)
    multipliers = _summed(form, -y * boundary.normal) / _summed(form, boundary.normal**2)
    # Rows that are held at zero one by one: equalities, and second-order cones at their tips.
    tips = (index >= linear) & (index < curved) & (slack < 1e-6 * pull)
    pinned = (index < dimensions.zero) | tips
    free = ~pinned[form.first]
    active = free & (multipliers > -boundary.excess)
    for _ in range(8):
        if (
            found := _newton(form, z, np.where(active, multipliers, 0.0), y * pinned, active, pinned)
        ) is None:
            return None
        point, shares, pulls, allowed = found
        size = 1 + np.abs(form.b) + abs(form.A) @ np.abs(point)
        boundary = _boundary(form, form.b - form.A @ point)
        broken = free & ~active & ~(boundary.excess <= _TOLERANCE * form.by_cone(size)[form.first])
        # A multiplier of the wrong sign matters if some variable feels it.
        felt = _summed(form, np.nan_to_num(np.abs(boundary.normal)) * (abs(form.A) @ (1 / allowed)))
        pushing = active & (shares * felt < -1)
        if not (broken.any() or pushing.any()):
            inside = (
                _boundary(form, pulls).excess[cone[tips]] <= _TOLERANCE * form.by_cone(np.abs(pulls))[tips]
            )
            return point if inside.all() else None
        active = (active | broken) if broken.any() else (active & ~pushing)
    return None


def is_stationary(form: ConicForm, z: Array, s: Array, y: Array) -> bool:
    """Whether the forces on each variable roughly cancel. A solver's norms can hide one in small units."""
    force, gross = form.Q @ z + form.q + y @ form.A, _gross(form, z, y)
    holding = form.by_cone(np.abs(y)) > 1e-3 * form.by_cone(np.abs(s))
    idle = _gross(form, z, y * holding) == 0
    harmless = 1e-8 * form.Q.diagonal()[form.columns].min()
    return bool((idle | (np.abs(force) <= 1e-3 * gross + harmless)).all())


def _gross(form: ConicForm, z: Array, y: Array) -> Array:
    return np.asarray(abs(form.Q) @ np.abs(z) + np.abs(form.q) + np.abs(y) @ abs(form.A))


def _summed(form: ConicForm, values: Array) -> Array:
    return np.asarray(np.bincount(form.cone, values, len(form.first)), float)


def _boundary(form: ConicForm, s: Array) -> _Boundary:
    dimensions, first = form.dimensions, form.first
    linear = dimensions.zero + dimensions.nonneg
    curved = linear + sum(dimensions.soc)
    excess, normal, sign = -s[first], -np.ones(len(s)), np.ones(len(first))
    diagonal, vector = np.zeros(len(s)), np.zeros(len(s))
    if dimensions.soc:  # ‖u‖ − t, for slacks (t, u).
        tail = np.setdiff1d(np.arange(linear, curved), first)
        lengths = np.sqrt(np.bincount(form.cone[tail], s[tail] ** 2, len(first)))
        inverse = 1 / np.where(lengths > 0, lengths, np.inf)[form.cone[tail]]
        excess, normal[tail], diagonal[tail] = excess + lengths, s[tail] * inverse, inverse
        vector[tail], sign[form.cone[tail]] = normal[tail] * np.sqrt(inverse), -1.0
    if dimensions.exp:  # v·exp(u / v) − w, for slacks (u, v, w).
        u, v, w = s[curved:].reshape(-1, 3).T
        growth = np.exp(np.where(v > 0, u / v, np.nan))
        excess[-dimensions.exp :] = v * growth - w
        normal[curved:] = np.c_[growth, growth * (1 - u / v), -np.ones(len(u))].ravel()
        vector[curved:] = (
            np.c_[np.ones(len(u)), -u / v, np.zeros(len(u))] * np.sqrt(growth / v)[:, None]
        ).ravel()
    return _Boundary(excess, normal, diagonal, vector, sign)


def _newton(
    form: ConicForm, z: Array, shares: Array, pulls: Array, active: Mask, pinned: Mask
) -> tuple[Array, Array, Array, Array] | None:
    """Solves with the active cones and pinned rows as equations.

    Gives the point, the multipliers of both, and the force on each variable that counts as rounding.
    """
    A, cone, count = form.A, form.cone, len(z)
    on, gross_A, gross_Q = active[cone], abs(A), abs(form.Q)
    is_curved = bool(on[form.dimensions.zero + form.dimensions.nonneg :].any())
    factor: Any = None
    before = np.inf
    for _ in range(20):
        s = form.b - A @ z
        boundary = _boundary(form, s)
        y = pulls - np.where(on, shares[cone] * boundary.normal, 0.0)
        force, miss = form.Q @ z + form.q + y @ A, np.r_[boundary.excess[active], -s[pinned]]
        if not np.isfinite(force.sum() + miss.sum()):
            return None
        if factor is None or is_curved:
            try:
                factor = splu(_system(form, boundary, shares, active, pinned))
            except RuntimeError:
                return None
        step = factor.solve(-np.r_[force, miss])
        length = float((np.abs(step[:count]) / (1 + np.abs(z))).max())
        gross = gross_Q @ (1 + np.abs(z)) + np.abs(form.q) + np.abs(y) @ gross_A
        sizes = form.by_cone(1 + np.abs(form.b) + gross_A @ np.abs(z))
        allowed = _TOLERANCE * gross + 1e-20 * (gross.max() or 1.0)
        met = (np.abs(force) <= allowed).all()
        met &= (np.abs(miss) <= _TOLERANCE * np.r_[sizes[form.first][active], sizes[pinned]]).all()
        if met and (length <= 1e-14 or length > before / 2):
            return z, shares, pulls, allowed
        z, shares, pulls, before = z + step[:count], shares.copy(), pulls.copy(), length
        shares[active] += step[count : count + active.sum()]
        pulls[pinned] += step[count + active.sum() :]
    return None


def _system(form: ConicForm, boundary: _Boundary, shares: Array, active: Mask, pinned: Mask) -> Any:
    """Newton's matrix, with a little damping for directions that are flat and constraints that repeat."""
    A, cone = form.A, form.cone
    on = np.flatnonzero(active[cone])
    place = (np.cumsum(active) - 1)[cone[on]]
    held = np.flatnonzero(pinned)
    total = int(active.sum()) + len(held)
    rows = np.r_[place, total - len(held) + np.arange(len(held))]
    picks = sparse.csr_array(
        (np.r_[-boundary.normal[on], np.ones(len(held))], (rows, np.r_[on, held])), (total, len(cone))
    )
    jacobian, hessian = picks @ A, form.Q
    if boundary.vector[on].any() or boundary.diagonal[on].any():
        weights = np.maximum(shares, 0.0)
        vectors = sparse.csr_array((boundary.vector[on], (cone[on], on)), (len(active), len(cone))) @ A
        diagonal = np.where(active[cone], weights[cone] * boundary.diagonal, 0.0)
        hessian = (
            hessian
            + A.T @ (A * diagonal[:, None])
            + vectors.T @ (vectors * (weights * boundary.sign)[:, None])
        )
    hessian, jacobian, count = hessian.tocoo(), jacobian.tocoo(), len(form.q)
    every = np.arange(count + total)
    damping = np.r_[1e-13 * (1 + form.Q.diagonal()), np.full(total, -1e-13)]
    return sparse.csc_array(
        (
            np.r_[hessian.data, jacobian.data, jacobian.data, damping],
            (
                np.r_[hessian.row, count + jacobian.row, jacobian.col, every],
                np.r_[hessian.col, jacobian.col, count + jacobian.row, every],
            ),
        )
    )
