"""The optimum of the whole problem, solved in one place, to measure a run against."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.problems.agent import Agent
from flockopt.problems.confined import Confined
from flockopt.problems.costs import Function
from flockopt.problems.differences import WHOLE_HESSIAN
from flockopt.problems.problem import Problem
from flockopt.problems.resources import Totals
from flockopt.problems.sets import Affine, Polyhedron
from flockopt.problems.solvers.choice import in_cvxpy, solver_for
from flockopt.problems.solvers.errors import EmptySetError, NotSolvedError
from flockopt.problems.solvers.errors import InfeasibleError as InfeasibleError
from flockopt.problems.solvers.errors import NoOptimumError as NoOptimumError
from flockopt.problems.solvers.joint import Joint
from flockopt.problems.solvers.own_smooth import ProximalNewton, Solver
from flockopt.problems.solvers.recession import falls_for_ever

_LEAST_PENALTY = 1e-14


@dataclass(frozen=True)
class Reference:
    objective: float
    x: Array
    """A row for each agent, private variables included, padded with zeros."""


def is_quick(agents: Sequence[Agent]) -> bool:
    """Whether the central solve is cheap, and calls none of a user's code."""
    variables = (agents[0].size or 0) + sum(agent.private for agent in agents[1:])
    if resources := agents[0].resources:
        variables = sum(agent.size or 0 for agent in agents)
        if sum(len(each.total) for each in resources) > 1000:
            return False
    if len(agents) > 200 or variables > 300 or not all(agent.builtin for agent in agents):
        return False
    return sum(np.size(getattr(cost, "A", 0)) for agent in agents for cost in agent.costs) <= 500_000


def central_optimum(agents: Sequence[Agent]) -> Reference:
    problem = Problem(agents)
    with np.errstate(all="ignore"):
        x = problem.coupling.optimum(problem)
    costs = problem.coupling.true_costs(problem, x, slice(None))
    return Reference(float((problem.value(x) if costs is None else costs).sum()), x)


def _everywhere(rows: Array) -> Array:
    return np.broadcast_to(rows.mean(axis=0), rows.shape)


def consensus_optimum(problem: Problem) -> Array:
    joint = Joint.of(problem.agents, problem.shared)
    start = joint.gathered(problem.start)
    start[: problem.shared] = problem.start[:, : problem.shared].mean(axis=0)
    return _joint_optimum(problem, joint, start, InfeasibleError("the agents' sets have no common point"))


def sharing_optimum(problem: Problem, totals: Totals) -> Array:
    """The totals become one more set, on all agents' variables."""
    joint, (matrices, offsets) = Joint.of(problem.agents, 0), problem.uses
    rows = np.hstack([own[:, :size] for own, size in zip(matrices, problem.sizes, strict=True)])
    left, used = totals.total - offsets.sum(axis=0), rows.any(axis=1)
    unmet = InfeasibleError(f"the agents cannot meet {' and '.join(each.name for each in totals.resources)}")
    if (np.abs(totals.excess(-left)) > 1e-12 * np.abs(offsets).sum(axis=0))[~used].any():
        raise unmet
    for kind, chosen in ((Polyhedron, used & totals.is_limit), (Affine, used & ~totals.is_limit)):
        try:
            if chosen.any():
                joint.sets = [*joint.sets, (kind(rows[chosen], left[chosen]), slice(None))]
        except InputError:
            raise unmet from None
    return _joint_optimum(problem, joint, joint.gathered(problem.start), unmet)


def _joint_optimum(problem: Problem, joint: Joint, start: Array, if_empty: InfeasibleError) -> Array:
    try:
        start = joint.common_point(start)
    except EmptySetError:
        raise if_empty from None
    solver, zero = solver_for(joint.costs, joint.sets, start), np.zeros(joint.size)
    if in_cvxpy(joint.costs, joint.sets) and not isinstance(solver, ProximalNewton):
        return joint.scattered(solver.solve(start, zero, zero), problem.width)
    return joint.scattered(_proximal_point(joint, solver, start), problem.width)


def aggregative_optimum(problem: Problem) -> Array:
    """The aggregative costs become one smooth function of all agents' variables."""
    joint, width = Joint.of(problem.agents, 0), problem.width

    def value(flat: Array) -> float:
        x = joint.scattered(flat, width)
        return float(problem.value(x, _everywhere(problem.phi(x))).sum())

    def gradient(flat: Array) -> Array:
        x = joint.scattered(flat, width)
        u = _everywhere(problem.phi(x))
        own = problem._summed(problem._coupled, "gradient_x", x, u)
        return joint.gathered(own + problem.pull_back(x, _everywhere(problem.gradient_u(x, u))))

    def project(flat: Array) -> Array:
        return joint.gathered(problem.project(joint.scattered(flat, width)))

    start = joint.gathered(problem.start)
    coupled = [(Confined(Function(value, gradient), project if joint.sets else None), slice(None))]
    coupled[0][0].is_rough = any(group.owner and group.term._uses_differences() for group in problem._coupled)
    rest = (
        _AgentByAgent(problem, joint)
        if joint.size > WHOLE_HESSIAN
        else solver_for(joint.costs, joint.sets, start)
    )
    joint.costs = [*joint.costs, *coupled]
    return joint.scattered(_proximal_point(joint, ProximalNewton(coupled, rest, start), start), width)


@dataclass(frozen=True)
class _AgentByAgent:
    """Under a diagonal penalty, agents that share no variables can solve alone."""

    shortfall = 0.0

    problem: Problem
    joint: Joint

    def solve(self, center: Array, slope: Array, penalty: Array) -> Array:
        rows = [self.joint.scattered(each, self.problem.width) for each in (center, slope, penalty)]
        return self.joint.gathered(self.problem.minimise(*rows))


def _proximal_point(joint: Joint, solver: Solver, start: Array) -> Array:
    """Proximal steps of growing length, each variable's in proportion to its own scales.

    A point is optimal once the penalty holds it with a force that is only rounding beside the costs' own.
    Longer steps may still find a better one along a nearly flat direction, so they are tried too.
    """
    own = [cost for cost, _ in joint.costs if isinstance(cost, Confined)]
    rounding = 1e-8 if any(cost.is_rough or cost.cost._in_cvxpy for cost in own) else 1e-14
    x, optimum, zero = start, None, np.zeros(joint.size)
    gross, curvature = joint.forces(x)
    lengths, gross = _completed(joint.lengths(x), gross, curvature, x)
    for turn in range(16):
        share = max(0.01**turn, _LEAST_PENALTY)
        penalty = share * (curvature + gross / lengths)
        try:
            x, before = solver.solve(x, zero, penalty), x
        except (NotSolvedError, EmptySetError) as error:
            if optimum is None:
                raise (
                    error if isinstance(error, NotSolvedError) else NotSolvedError("its sets barely meet")
                ) from None
            break
        if falls_for_ever(joint, x - before, lengths) or falls_for_ever(joint, x - start, lengths):
            raise NoOptimumError(
                "the problem has no minimiser, since its cost falls for ever in some direction"
            )
        step, size = np.abs(x - before), np.abs(x) + 1e-3 * lengths
        new_gross, curvature = joint.forces(x)
        gross = np.where(new_gross > 0, np.maximum(new_gross, 1e-4 * gross), gross)
        moved = float((step / size).max())
        if (penalty * step <= rounding * (gross + curvature * size)).all() and (
            optimum is None or (np.abs(x - optimum) / size).max() > max(100 * moved, 1e-11)
        ):
            optimum = x
        if optimum is not None and (
            share <= max(_LEAST_PENALTY, 1e-4 * rounding) * 2 or (share < 2e-10 and moved <= 1e-11)
        ):
            break
    if optimum is None:
        raise NotSolvedError("the central solver's steps do not settle")
    return optimum


def _completed(lengths: Array, gross: Array, curvature: Array, x: Array) -> tuple[Array, Array]:
    """A positive length and force for every variable. Where nothing tells one, the others lend theirs."""
    bent = np.where(curvature > 0, gross / curvature, 0.0)
    lengths = np.where(lengths > 0, lengths, np.maximum(bent, np.abs(x)))
    works = (gross + curvature * lengths) * lengths
    work = float(works[works > 0].min()) if works.any() else 1.0
    lent = np.where(gross > 0, work / gross, np.where(curvature > 0, np.sqrt(work / curvature), 1.0))
    lengths = np.where(lengths > 0, lengths, lent)
    return lengths, np.where(gross > 0, gross, work / lengths)
