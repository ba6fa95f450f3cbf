"""Whether the agents' sets have a common point."""

import numpy as np

from flockopt.arrays import Array, Mask
from flockopt.errors import FlockoptError
from flockopt.problems.problem import Problem
from flockopt.problems.solvers.errors import EmptySetError
from flockopt.problems.solvers.joint import Joint


def sets_are_apart(problem: Problem, x: Array, present: Mask) -> bool:
    """True only on a certificate. `x` is where the agents are.

    Few sets make a conflict, however many agents there are, so those farthest away are added by turns.
    """
    shared, chosen = problem.shared, np.zeros(len(x), bool)
    point = x.copy()
    point[:, :shared] = x[present, :shared].mean(axis=0)
    try:
        for turn in range(12):
            away = np.abs(problem.project(point) - point)
            widths = away[present].max(axis=0) + 1e-12 * np.abs(point[present]).max(axis=0)
            shares = (away / np.where(widths > 0, widths, 1.0)).sum(axis=1) * (present & ~chosen)
            worst = np.argsort(-shares)[: 8 << turn // 2]
            if not shares[worst].any():
                return False
            chosen[worst[shares[worst] > 0]] = True
            joint = Joint.of([problem.agents[row] for row in np.flatnonzero(chosen).tolist()], shared)
            with np.errstate(all="ignore"):
                point[:, :shared] = joint.common_point(joint.gathered(point[chosen]))[:shared]
    except EmptySetError:
        return True
    except FlockoptError:
        return False
    return False
