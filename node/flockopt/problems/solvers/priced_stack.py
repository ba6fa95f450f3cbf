"""The decisions of `priced.py` for many agents at once, if they are like generators or cars.

Such an agent has a quadratic cost for each variable, bounds, at most one equation, and no entry of a resource
that two of its variables use. For a guess of which limits have a price, the minimiser then has a closed form.
Newton's method with an exact line search corrects the guess in a few steps.
"""

from collections.abc import Callable, Sequence

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.agent import Agent
from flockopt.problems.costs import Cost, Quadratic
from flockopt.problems.sets import Affine, Box
from flockopt.problems.terms import is_builtin
from flockopt.problems.vectors import dot, times, transposed_times

_MOST_STEPS = 50


def fits(agent: Agent, matrix: Array) -> bool:
    equations = [member for member in agent.sets if type(member) is not Box]
    if not all(map(_is_diagonal, agent.costs)) or (np.count_nonzero(matrix, axis=1) > 1).any():
        return False
    if not equations:
        return True
    is_one = len(equations) == 1 and type(equations[0]) is Affine and len(equations[0].A) == 1
    return is_one and bool(np.isfinite(_bounds(agent)).all())


def _is_diagonal(cost: Cost) -> bool:
    if type(cost) is Quadratic:
        return bool(np.count_nonzero(cost.Q) == np.count_nonzero(cost.Q.diagonal()))
    return is_builtin(cost) and cost._separable


def _bounds(agent: Agent) -> Array:
    lower, upper = np.full(agent.size or 0, -np.inf), np.full(agent.size or 0, np.inf)
    for member in agent.sets:
        if isinstance(member, Box):
            lower, upper = np.maximum(lower, member.lower), np.minimum(upper, member.upper)
    return np.array([lower, upper])


class PricedStack:
    def __init__(self, agents: Sequence[Agent], matrices: Array, is_limit: Mask) -> None:
        self._matrices, self._squares, self._is_equality = matrices, matrices**2, ~is_limit
        arrays = np.zeros((5, len(agents), matrices.shape[2]))
        self._lower, self._upper, self._slope, self._bend, self._normal = arrays
        self._sum = np.zeros((len(agents), 1))
        for row, agent in enumerate(agents):
            own, zero = slice(agent.size), np.zeros(agent.size or 0)
            self._lower[row, own], self._upper[row, own] = _bounds(agent)
            for cost in agent.costs:
                self._slope[row, own] += cost.gradient(zero)
                self._bend[row, own] += cost._hessian_diagonal(zero)
            for member in agent.sets:
                if isinstance(member, Affine):
                    self._normal[row, own], self._sum[row] = member.A[0], member.b

    def solve(self, last: Array, level: Array, weight: Array, damping: Array) -> Array:
        """`last` lies in the sets."""
        x, rows = last.copy(), np.arange(len(last))
        level, bend = level.copy(), self._bend + damping
        for _ in range(_MOST_STEPS):
            now = x[rows]
            gradient = self._slope[rows] + self._bend[rows] * now + damping[rows] * (now - last[rows])
            x[rows], level[rows], done = self._step(
                rows if len(rows) < len(x) else slice(None),
                now,
                gradient,
                bend[rows],
                level[rows],
                weight[rows],
            )
            if not len(rows := rows[~done]):
                break
        return x

    def project(self, x: Array) -> Array:
        return self._within(slice(None), np.zeros_like(x), -x, np.ones_like(x))

    def _step(
        self, rows: np.ndarray | slice, x: Array, gradient: Array, bend: Array, level: Array, weight: Array
    ) -> tuple[Array, Array, Mask]:
        """The new x and level, and the rows whose guess was right."""
        matrices, priced = self._matrices[rows], (level > 0) | self._is_equality
        stiffness = bend + transposed_times(self._squares[rows], weight * priced)
        target = self._within(rows, x, gradient + transposed_times(matrices, level * priced), stiffness)
        way = target - x
        rise = weight * times(matrices, way)
        done = (((level + rise > 0) | self._is_equality) == priced).all(axis=1)
        if done.all():
            return target, level + rise, done
        first, second = dot(gradient, way), dot(bend * way, way)

        def ascent(length: Array) -> Array:
            prices = level + length * rise
            prices = np.where(self._is_equality, prices, np.maximum(prices, 0.0))
            return first + length * second + dot(prices, rise / weight)

        kinks = (-level / np.where(rise == 0, np.inf, rise)).clip(0.0, 1.0)
        low, high, share = _root(ascent, np.hstack((kinks, np.zeros_like(first), np.ones_like(first))))
        length = np.where(done[:, None], 1.0, low + share * (high - low))
        moved = np.where(length == 1, target, x + length * way)
        # A price that is zero but for rounding may be guessed wrong for ever, and makes no difference.
        return moved, level + length * rise, done | (moved == x).all(axis=1)

    def _within(self, rows: np.ndarray | slice, x: Array, gradient: Array, stiffness: Array) -> Array:
        """The minimiser of a diagonal quadratic model over the bounds and the equation."""
        lower, upper, normal = self._lower[rows], self._upper[rows], self._normal[rows]

        def at(multiplier: Array | float) -> Array:
            return np.minimum(np.maximum(x + (multiplier * normal - gradient) / stiffness, lower), upper)

        if not normal.any():
            return at(0.0)
        tied, divisor = normal != 0, np.where(normal != 0, normal, 1.0)
        kinks = np.hstack(
            [(np.where(tied, end - x, 0.0) * stiffness + gradient) / divisor for end in (lower, upper)]
        )
        # Beyond the outermost kinks, so that their rounding cannot hide a root that lies on them.
        outer = 2 * np.abs(kinks).max(axis=1, keepdims=True)
        low, high, share = _root(
            lambda m: dot(normal, at(m)) - self._sum[rows], np.hstack((kinks, -outer, outer))
        )
        below = at(low)
        return below + share * (at(high) - below)


def _root(rising: Callable[[Array], Array], kinks: Array) -> tuple[Array, Array, Array]:
    """For piecewise linear functions: the two kinks around each root, and how far it lies between them."""
    kinks, rows = np.sort(kinks, axis=1), np.arange(len(kinks))[:, None]
    low, high = np.zeros_like(rows), np.full_like(rows, kinks.shape[1] - 1)
    for _ in range((kinks.shape[1] - 2).bit_length()):
        middle = (low + high) // 2
        short = rising(kinks[rows, middle]) < 0
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    left, right = kinks[rows, low], kinks[rows, high]
    below, above = rising(left), rising(right)
    share = np.where(above > below, -below / np.where(above > below, above - below, 1.0), below < 0)
    return left, right, share.clip(0.0, 1.0)
