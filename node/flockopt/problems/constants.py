"""The bounds on agents' costs that choosing a step needs: plain numbers, which a device can report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.problems.aggregative import QuadraticAggregative
from flockopt.problems.coupling import Coupling
from flockopt.problems.differences import jacobian, steepest_slope
from flockopt.problems.problem import Group, Problem
from flockopt.problems.vectors import dot


@dataclass(frozen=True)
class Constants:
    """Bounds over all the agents described."""

    exact: bool
    """False when a bound was estimated from a user's function near the start."""
    convexity: float
    """The mean strong convexity; for aggregative problems, that of the whole cost."""
    smoothness: float
    mean_smoothness: float
    gradient: float
    """The largest subgradient's length, near the start."""
    reach: float
    """The largest set's diameter; 0 if none is bounded."""
    distance: float
    """How far the optimum may be: the start's length, or the typical way downhill to an agent's own best."""
    kinked: bool
    """Whether a cost that is said to be smooth showed a kink."""
    coupling: float = 0.0
    """Aggregative: the Lipschitz constant of ∇₂f."""
    phi_slope: float = 0.0
    feedback: float = 0.0
    """Aggregative: the curvature that reaches an agent through the aggregate."""
    start_length: float = 0.0


def constants_of(problem: Problem) -> Constants:
    return _merged(_measured(problem), problem.coupling)


def merge_constants(parts: Sequence[Constants], coupling: Coupling) -> Constants:
    """From each agent's own, as `constants_of` would find them for all at once."""
    return _merged({key: np.array([vars(part)[key] for part in parts]) for key in vars(parts[0])}, coupling)


def _merged(agents: dict[str, Any], coupling: Coupling) -> Constants:
    merged = {key: np.max(column).item() for key, column in agents.items()}
    merged["exact"] = bool(np.all(agents["exact"]))
    merged["distance"] = max(merged["start_length"], float(np.median(agents["distance"])))
    # Costs of one x add up; where each agent has its own x, the flattest and the steepest count.
    merged["convexity"] = float((np.mean if coupling.shares_x else np.min)(agents["convexity"]))
    if coupling.shares_x:
        merged["mean_smoothness"] = float(np.mean(agents["mean_smoothness"]))
    return Constants(**merged)


def _measured(problem: Problem) -> dict[str, Any]:
    """The fields of `Constants`, each as a column with a row for each agent, or as its extreme."""
    x = problem.start
    lowest, highest = np.zeros(len(x)), np.zeros(len(x))
    exact, kinked = True, False
    bounds = [group.term.curvature() for group in problem._costs]
    bottom = _downhill(problem) if None in bounds or problem.coupling.shares_x else x
    for group, known in zip(problem._costs, bounds, strict=True):
        if known is None:
            # Curvature at the start alone can be far below what the way to the optimum meets.
            fine, coarse = (max(_estimated(group, at, width) for at in (x, bottom)) for width in (1e-4, 1e-2))
            kink = fine > 20 * coarse
            exact, kinked, known = False, kinked or kink, (0.0, 0.0 if kink else fine)
        lowest[group.rows] += known[0]
        highest[group.rows] += known[1]
    # A second point catches the kinks whose subgradient is zero at the start.
    nearby = x + 1e-3 * np.cos(np.arange(problem.width) ** 2.0)
    coupled = np.zeros((len(x), 5))
    for group in problem._coupled:
        coupled[group.rows] = _aggregative_bounds(group, problem)
    convexity, own, coupling, slope, feedback = coupled.T
    return {
        "exact": exact and all(group.owner is None for group in problem._coupled),
        "convexity": lowest + convexity,
        "smoothness": highest + own,
        "mean_smoothness": highest + own,
        "gradient": max(_longest(problem.gradient(point)) for point in (x, nearby)),
        "reach": _reach(problem),
        "distance": np.maximum(np.linalg.norm(x, axis=1), np.linalg.norm(bottom - x, axis=1)),
        "kinked": kinked,
        "coupling": coupling,
        "phi_slope": slope,
        "feedback": feedback,
        "start_length": _longest(x),
    }


def _longest(rows: Array) -> float:
    return float(np.linalg.norm(rows, axis=1).max())


def _reach(problem: Problem) -> float:
    """How far apart two opposite, distant points land; a set that lets them stay distant is unbounded."""
    far = 1e4 * max(1.0, _longest(problem.start)) * np.cos(np.arange(problem.width) ** 2.0)
    probe = Problem(problem.agents, problem.index.tolist(), problem.count) if problem._sets else problem
    spans = np.linalg.norm(probe.project(probe.start + far) - probe.project(probe.start - far), axis=1)
    return float(spans[spans < 0.1 * np.linalg.norm(far)].max(initial=0.0))


def _downhill(problem: Problem) -> Array:
    """Each agent's lowest point along its first descent direction; the start if the slope never ends."""
    x, slope = problem.start, problem.gradient(problem.start)
    direction = -slope / np.maximum(np.linalg.norm(slope, axis=1, keepdims=True), 1e-300)
    level = -1e-3 * np.sqrt(dot(slope, slope))
    users_own = any(group.owner for group in problem._costs)
    # A cost of a user's own may be defined on its set alone.
    inside = Problem(problem.agents).project if users_own else lambda point: point

    def falling(length: Array) -> Mask:
        return dot(problem.gradient(inside(x + length * direction)), direction) < level

    low, high = np.zeros((len(x), 1)), np.full((len(x), 1), 0.25)
    for _ in range(12):
        if not (further := falling(high)).any():
            break
        low, high = np.where(further, high, low), np.where(further, 4 * high, high)
    # Only a user's cost needs the point itself, to show a kink there.
    for _ in range(24 if users_own else 2):
        short = falling(middle := (low + high) / 2)
        low, high = np.where(short, middle, low), np.where(short, high, middle)
    return inside(x + np.where(further, 0.0, high) * direction)


def _estimated(group: Group, x: Array, width: float) -> float:
    alone = Group(group.term, 0, group.size, group.owner)
    return steepest_slope(lambda near: alone.call("gradient", near[None]), x[group.rows, : group.size], width)


def _aggregative_bounds(group: Group, problem: Problem) -> tuple[float, float, float, float, float]:
    """Strong convexity, then paper 4's L1, L2 and L3, then the curvature that passes through u."""
    term = group.term
    if type(term) is QuadraticAggregative:
        through = 2 * term.scale * (term.cross + term.shared * term.scale)
        cross, slope = float(np.abs(term.cross).max()), float(np.abs(term.scale).max())
        shared = 2 * float(term.shared.max())
        own = float((2 * term.own + np.maximum(0.0, term.cross * term.scale)).max())
        convexity = max(0.0, 2 * float(term.own.min()) + min(0.0, float(through.min())))
        return (
            convexity,
            max(own, cross + shared * slope),
            max(cross, shared),
            slope,
            _feedback(cross, shared, slope),
        )
    alone = Group(term, 0, group.size, group.owner)
    x, u = problem.start[group.rows, : group.size], problem.phi(problem.start).mean(axis=0)
    own = steepest_slope(lambda near: alone.call("gradient_x", near[None], u[None]), x)
    shared = steepest_slope(lambda near: alone.call("gradient_u", x[None], near[None]), u)
    cross = float(
        np.linalg.norm(jacobian(lambda near: alone.call("gradient_u", near[None], u[None]), x, 1e-3), 2)
    )
    slope = float(np.linalg.norm(jacobian(lambda near: alone.call("phi", near[None]), x), 2))
    return 0.0, own, max(cross, shared), slope, _feedback(cross, shared, slope)


def _feedback(cross: float, shared: float, slope: float) -> float:
    return slope * (2 * cross + shared * slope)
