"""The bounds on agents' costs that choosing a step needs: plain numbers, which a device can report.

Each agent's are measured on their own and merged in one place, so that both engines find the same.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.agent import Agent
from flockopt.problems.aggregative import QuadraticAggregative
from flockopt.problems.coupling import Coupling
from flockopt.problems.losses import Classifier, Huber, LeastSquares, Quartic
from flockopt.problems.noise import draws_for_probing, noise_at_start, unseeded, without_noise
from flockopt.problems.probing import Probe, length, skew_direction
from flockopt.problems.problem import Problem
from flockopt.problems.softmax import Softmax
from flockopt.problems.solvers.projection import has_formula
from flockopt.problems.stochastic import Draws, is_stochastic, with_costs

_SKETCH = 8
Columns = dict[str, Array]
"""The fields of `Constants`, each with a row for each agent."""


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
    """The largest bounded set's diameter; 0 if none is bounded."""
    distance: float
    """The typical way downhill to an agent's own best, or `spread` if that is longer; 0 if nothing tells."""
    kinked: bool
    """Whether a cost that is said to be smooth showed a kink."""
    coupling: float = 0.0
    """Aggregative: the Lipschitz constant of ∇₂f."""
    phi_slope: float = 0.0
    feedback: float = 0.0
    """Aggregative: the curvature that reaches an agent through the aggregate."""
    start_length: float = 0.0
    firm_smoothness: float = 0.0
    """The part of `smoothness` with which too long a step blows up. With the rest it only chatters."""
    cross: float = 0.0
    """Aggregative: the slope of ∇₂f along x."""
    shared: float = 0.0
    """Aggregative: the slope of ∇₂f along u."""
    sketch: Sequence[float] = (0.0,) * _SKETCH
    """The first values of what agents must agree on, folded into a few numbers that keep their distances."""
    spread: float = 0.0
    """About how far the starts are from agreeing, in the units of x."""
    noise: float = 0.0
    """The typical length of a stochastic gradient's error, at the start."""


def constants_of(problem: Problem) -> Constants:
    batches: dict[tuple[int, int], list[int]] = defaultdict(list)
    for row, agent in enumerate(problem.agents):
        batched = agent.builtin and (not agent.sets or has_formula(agent.sets))
        batches[problem.sizes[row], -1 if batched else row].append(row)
    with np.errstate(all="ignore"):
        parts = [_measured([problem.agents[row] for row in rows]) for rows in batches.values()]
        order = np.argsort(np.concatenate(list(batches.values())))
        columns = {key: np.concatenate([part[key] for part in parts])[order] for key in parts[0]}
        return _merged(columns, problem.coupling)


def merge_constants(parts: Sequence[Constants], coupling: Coupling) -> Constants:
    """From each agent's own, as `constants_of` would find them for all at once."""
    keys = [field.name for field in fields(Constants)]
    return _merged({key: np.array([getattr(part, key) for part in parts]) for key in keys}, coupling)


def _merged(agents: Columns, coupling: Coupling) -> Constants:
    merged: dict[str, Any] = {key: np.max(column).item() for key, column in agents.items()}
    merged["exact"] = bool(np.all(agents["exact"]))
    # Costs of one x add up; where each agent has its own x, the flattest and the steepest count.
    merged["convexity"] = float((np.mean if coupling.shares_x else np.min)(agents["convexity"]))
    offsets = agents["sketch"] - agents["sketch"][0]
    spread = float(length(offsets - offsets.mean(axis=0)).max())
    if coupling.shares_x:
        merged["mean_smoothness"] = float(np.mean(agents["mean_smoothness"]))
    else:
        # One agent's φ moves the aggregate, and another's cost answers.
        cross, shared, slope = merged["cross"], merged["shared"], merged["phi_slope"]
        merged["feedback"] = max(merged["feedback"], slope * (2 * cross + shared * slope))
        spread = spread / slope if slope else 0.0
    known = agents["distance"][agents["distance"] != 0]
    merged["distance"] = max(float(np.median(known)) if len(known) else 0.0, spread)
    merged["spread"], merged["sketch"] = spread, agents["sketch"][0].tolist()
    return Constants(**merged)


def _measured(agents: list[Agent]) -> Columns:
    """A problem of their own keeps the probes from touching the agents' warm starts."""
    # With one number for all, each agent is measured with the same draws on both engines.
    problem = Problem(agents, [0] * len(agents))
    x, varying = problem.start, unseeded(problem)
    lowest, highest, loose, noise = np.zeros((4, len(x)))
    stochastic, draws = bool(varying) or any(map(is_stochastic, problem._costs)), 1
    if stochastic:
        noise = noise_at_start(problem)
        if not agents[0].builtin:
            draws = draws_for_probing(problem, noise)
        drawn, problem = problem, without_noise(problem, draws, varying)
    probe = Probe(problem, stochastic)
    unknown = []
    for group in problem._costs:
        if (known := group.term.curvature()) is None:
            unknown.append(group)
        else:
            lowest[group.rows] += known[0]
            highest[group.rows] += known[1]
            # A classifier's slope is bounded, and so is a quartic's on a bounded set.
            bounded = isinstance(group.term, Quartic) & (probe.reach[group.rows, 0] > 0)
            loose[group.rows] += known[1] * (bounded | isinstance(group.term, Classifier | Softmax))
            if isinstance(group.term, LeastSquares | Huber) and group.term.batch:
                # One outlying row can blow a batch's step up. A step bears twice as much of that.
                highest[group.rows] += group.term._batch_curvature() / 2
    bottom, distance = probe.downhill(highest[:, None])
    users_own = any(type(agent.aggregative) not in (QuadraticAggregative, type(None)) for agent in agents)
    if varying:
        distance = np.maximum(distance, probe.beyond_noise(6 * noise.item() / draws**0.5))
    spacing = probe.spacing(bottom, distance) if unknown or users_own else 0.0
    kinked = False
    if stochastic and unknown:
        # A wide move spans the kinks of single rows, and stands out from noise and from single precision.
        spacing = max(spacing, distance.item() / 4)
        highest = highest + _stochastic_curvature(probe, None if varying else drawn, bottom, spacing)
    for group in [] if stochastic else unknown:
        gradient = partial(group.call, "gradient", shape=x.shape)
        # Curvature at the start alone can be far below what the way to the optimum meets.
        fine, coarse = (
            max(probe.steepest(gradient, at, width) for at in (x, bottom))
            for width in (spacing, 100 * spacing)
        )
        kink = fine > 20 * coarse > 0
        highest, kinked = highest + (0.0 if kink else fine), kinked or kink
    if users_own:
        coupled = np.max([_estimated_bounds(probe, at, spacing) for at in (x, bottom)], axis=0)[None]
    else:
        coupled = np.array([_quadratic_bounds(agent) for agent in agents])
    convexity, own, cross, shared, slope = coupled.T
    return {
        "exact": np.full(len(x), not (unknown or users_own)),
        "convexity": lowest + convexity,
        "smoothness": highest + own,
        "mean_smoothness": highest + own,
        "firm_smoothness": highest + own - loose,
        "gradient": np.hypot(probe.steepness(distance)[:, 0], noise),
        "noise": noise,
        "reach": probe.reach[:, 0],
        "distance": distance[:, 0],
        "kinked": np.full(len(x), kinked),
        "coupling": np.maximum(cross, shared),
        "phi_slope": slope,
        "feedback": slope * (2 * cross + shared * slope),
        "start_length": length(x)[:, 0],
        "cross": cross,
        "shared": shared,
        "sketch": _sketch(problem.phi(x) if problem.is_aggregative else x[:, : problem.shared]),
    }


def _stochastic_curvature(probe: Probe, drawn: Problem | None, bottom: Array, spacing: float) -> float:
    """For one agent: that of its costs without known bounds, or half that of single draws if it is more."""

    def steepest(problem: Problem, at: Array) -> float:
        unknown = with_costs(problem, (group for group in problem._costs if group.term.curvature() is None))
        return probe.steepest(unknown.gradient, at, spacing)

    found = [steepest(probe.problem, at) for at in (probe.x, bottom)]
    if drawn:
        draws = Draws(drawn, seed=0)
        for number in range(4):
            draws.number = number
            found.append(steepest(draws.problem, probe.x) / 2)
    return max(found)


def _sketch(rows: Array) -> Array:
    padded = np.pad(rows * skew_direction(rows.shape[1]), ((0, 0), (0, -rows.shape[1] % _SKETCH)))
    folded: Array = padded.reshape(len(rows), -1, _SKETCH).sum(axis=1)
    return folded


def _quadratic_bounds(agent: Agent) -> tuple[float, ...]:
    """Strong convexity, the curvature along x, the slopes of ∇₂f along x and along u, and that of φ."""
    term = agent.aggregative
    if not isinstance(term, QuadraticAggregative):
        return (0.0,) * 5
    own, cross, shared, scale = map(float, (2 * term.own, term.cross, 2 * term.shared, term.scale))
    convexity = max(0.0, own + min(0.0, scale * (2 * cross + shared * scale)))
    return convexity, own + max(0.0, cross * scale), abs(cross), shared, abs(scale)


def _estimated_bounds(probe: Probe, x: Array, spacing: float) -> tuple[float, ...]:
    """The same for a user's cost. Only x is varied, so u takes no value that φ cannot give."""
    agent = probe.problem.agents[0]
    assert agent.aggregative is not None
    alone = Problem([Agent(agent.aggregative, start=x[0], id=agent.id)])
    u = alone.phi(x)
    s = alone.gradient_u(x, u)

    def back(change: Array) -> Array:
        return alone.pull_back(x, change)

    own = probe.steepest(lambda near: alone.gradient_x(near, u) + alone.pull_back(near, s), x, spacing)
    slope = probe.steepest(alone.phi, x, spacing, back)
    cross = probe.steepest(lambda near: alone.gradient_u(near, u), x, spacing, back)
    shared = probe.steepest(lambda near: alone.gradient_u(x, alone.phi(near)), x, spacing, back)
    return 0.0, own, cross, shared / slope if slope else 0.0, slope
