"""Lengths and slopes of agents' problems, found by trying points.

Each length is searched for over sixty powers of ten, so that what is found does not depend on units.
No row's result depends on another row, and a user's cost is tried only on its own set.
"""

from collections.abc import Callable

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.errors import FlockoptError
from flockopt.problems.problem import Problem
from flockopt.problems.vectors import dot

RowMap = Callable[[Array], Array]

_TINY = 1e-12
"""Where a search begins that has nothing to go by. It goes down from there as well as up."""


def length(rows: Array) -> Array:
    return np.sqrt(dot(rows, rows))


def skew_direction(size: int) -> Array:
    """A fixed vector with entries of size 0.75 to 1.25, to which nothing is likely to be perpendicular."""
    index = np.arange(size)
    sizes: Array = 0.75 + (0.5 + 0.618034 * index) % 1 / 2
    return np.where(np.cos(index**2.0) > 0, sizes, -sizes)


class Probe:
    """For one agent, or for built-in agents of one size whose sets need no solver."""

    def __init__(self, problem: Problem, stochastic: bool = False) -> None:
        self.problem, self.x, self._stochastic = problem, problem.start, stochastic
        self._builtin = all(agent.builtin for agent in problem.agents)
        self._skew = skew_direction(problem.width)[None]
        self._skew /= length(self._skew)
        self._resolution = 1e-9 * length(self.x)
        """Rounding spoils a move that is much shorter."""
        self._shortest = np.where(self._resolution > 0, self._resolution, _TINY)
        self.slope = self._slope(self.x)
        self.reach = self._reach()

    def downhill(self, curvature: Array) -> tuple[Array, Array]:
        """The lowest point along the first descent direction, and how far it is; 0 if nothing tells."""
        x, steepness = self.x, length(self.slope)
        direction = -self.slope / np.where(steepness > 0, steepness, 1.0)

        def falling(at: Array) -> Mask:
            way = self._inside(x + at * direction) - x
            slope = dot(_tried(self._slope, x + way), way)
            return (slope < -1e-3 * steepness * length(way)) & (length(way) > 1e-3 * at)

        if not (steepness > 0).any():
            return x, np.zeros_like(steepness)
        guess = np.where(self.reach > 0, 1e-4 * self.reach, self._shortest)
        if self._builtin:
            guess = np.where(curvature * steepness > 0, steepness / curvature, guess)
        # A user's cost needs the point closely, to show a kink there. Noise would hide that.
        found = _threshold(
            falling, guess, 10 if self._builtin else 4 if self._stochastic else 22, steepness > 0
        )
        bottom = self._inside(x + np.where(found < np.inf, found, 0.0) * direction)
        distance = length(bottom - x)
        if (endless := (found == np.inf) & (self.reach == 0)).any() and self.problem.constrained:

            def within(at: Array) -> Mask:
                point = x + at * direction
                return length(_tried(self.problem.project, point) - point) < 1e-3 * at

            edge = _threshold(within, self._shortest, 10, endless)
            distance = np.where(endless & (edge < np.inf), edge, distance)
        return bottom, np.where(distance > self._resolution, distance, 0.0)

    def steepness(self, distance: Array) -> Array:
        """The subgradient's length. A second point catches a kink whose subgradient is zero at the start."""
        # Finite differences blur a kink, so a user's cost needs a longer move.
        aside = np.where(distance > 0, 1e-3 * distance, self._shortest * (1.0 if self._builtin else 1e6))
        nearby = length(_tried(self._slope, self._inside(self.x + aside * self._skew)))
        return np.maximum(length(self.slope), np.where(nearby < np.inf, nearby, 0.0))

    def spacing(self, bottom: Array, distance: Array) -> float:
        """For one agent: a move that is short for its cost, yet shows its curvature; 0 if it has none."""
        x, value = self.x, self._value(self.x)
        spacing = np.maximum(1e-4 * distance, self._resolution)
        if np.abs(_tried(self._value, bottom) - value).item() > 1e-6 * abs(value.item()):
            return float(spacing.item())

        def straight(at: Array) -> Mask:
            bent = np.zeros((1, 1), bool)
            for point in (self._inside(x + at * self._skew), self._inside(x - at * self._skew)):
                rise, there = dot(self.slope, point - x), _tried(self._value, point)
                bent |= ~(there - value - rise <= 1e-12 * (abs(there) + abs(value)) + 1e-6 * abs(rise))
            return ~bent

        # The start is at the bottom, or there is none: go by where the cost leaves its tangent.
        bend = _threshold(straight, self._shortest, 10, np.ones((1, 1), bool))
        return 0.0 if bend.item() == np.inf else float(np.maximum(spacing, 10 * bend).item()) or _TINY

    def beyond_noise(self, noise: float) -> float:
        """For one agent: how far the gradient must be followed to change by more than this; 0 if in vain."""

        def alike(at: Array) -> Mask:
            there = _tried(self._slope, self._inside(self.x - at * self.slope / length(self.slope)))
            return length(there - self.slope) < noise

        found = _threshold(alike, self._shortest, 2, length(self.slope) > 0).item()
        return float(found) if found < np.inf else 0.0

    def steepest(self, function: RowMap, at: Array, spacing: float, back: RowMap | None = None) -> float:
        """For one agent: the function's greatest slope near a point, by power iteration.

        `back` turns a change of the function's value into a direction for x, if it is not one itself.
        """
        direction, greatest = self._skew, 0.0
        for _ in range(min(8, 2 * at.size - 1) if spacing else 0):
            offset = direction * (spacing / length(direction))
            above, below = self._inside(at + offset), self._inside(at - offset)
            rise = _tried(function, above) - _tried(function, below)
            if not 0 < (slope := (length(rise) / length(above - below)).item()) < np.inf:
                break
            greatest, direction = max(greatest, slope), back(rise) if back else rise
            if not direction.any():
                break
        return greatest

    def _inside(self, x: Array) -> Array:
        """A cost of a user's own may be defined on its set alone."""
        if self._builtin:
            return x
        projected = _tried(self.problem.project, x)
        return projected if np.isfinite(projected).all() else self.x

    def _value(self, x: Array) -> Array:
        problem = self.problem
        return problem.value(x, problem.phi(x) if problem.is_aggregative else None)[:, None]

    def _slope(self, x: Array) -> Array:
        """The gradient of the cost that an agent would have alone."""
        problem = self.problem
        if not problem.is_aggregative:
            return problem.gradient(x)
        u = problem.phi(x)
        return problem.gradient_x(x, u) + problem.pull_back(x, problem.gradient_u(x, u))

    def _reach(self) -> Array:
        """How far apart two opposite, distant points land; 0 for a set that lets them stay distant."""
        far, reach = self._shortest, np.zeros_like(self._shortest)
        growing = np.full(far.shape, self.problem.constrained)
        for _ in range(13):
            if not growing.any():
                break
            above, below = (_tried(self.problem.project, self.x + way * self._skew) for way in (far, -far))
            span = length(above - below)
            ended = growing & (1e3 * span < 1.001 * far)
            reach = np.where(ended & (span > self._resolution), span, reach)
            growing &= ~ended & np.isfinite(span)
            far = np.where(growing, 1e3 * span, far)
        return reach


def _tried(function: RowMap, x: Array) -> Array:
    """NaN where it fails: the run may never come to this point."""
    try:
        return function(x)
    except FlockoptError:
        return np.full((1, 1), np.nan)


def _threshold(holds: Callable[[Array], Mask], guess: Array, bisections: int, rows: Mask) -> Array:
    """The greatest length at which `holds` is true in these rows: 0 if never, and infinite if always."""
    low, high, at = np.zeros_like(guess), np.where(rows, np.inf, 0.0), guess
    for _ in range(72):
        if not (searching := rows & ((low == 0) | (high == np.inf))).any():
            break
        short = holds(at)
        low, high = np.where(searching & short, at, low), np.where(searching & ~short, at, high)
        at = np.where(searching, np.where(short, 4 * at, at / 4), at)
    found = (low > 0) & (high < np.inf)
    for _ in range(bisections if found.any() else 0):
        short = holds(middle := np.where(found, (low + high) / 2, guess))
        low, high = np.where(found & short, middle, low), np.where(found & ~short, middle, high)
    return np.where(high < np.inf, low, high)
