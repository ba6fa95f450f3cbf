"""Judging a run on stochastic gradients. Noise keeps x from settling, so it is judged by its cost."""

from dataclasses import dataclass

import numpy as np

from flockopt.problems.coupling import Consensus
from flockopt.results.ending import Ending
from flockopt.results.metrics import Evaluator
from flockopt.results.spec import RunSpec

_NEAR = 0.01
"""The most excess cost without a warning, as a share of the cost, or of its fall if that is less."""
_LATE, _LEFT = 0.15, 0.03
"""Where the excess is unknown: the shares of the fall that may lie in the second half, and plainly ahead."""
_DIAGONAL_MARGIN = 3.0


@dataclass(frozen=True)
class Finding:
    good: bool
    text: str


def finding(spec: RunSpec, evaluator: Evaluator, ending: Ending) -> Finding:
    first, final = ending.rows[0], ending.rows[-1]
    cost = final["objective"]
    # Agents that have left took their costs with them.
    fall = first["objective"] * final["agents"] / first["agents"] - cost
    if (excess := _excess(spec, evaluator, ending)) is not None:
        # Agents that start apart, each near its own best, must pay to agree.
        at_stake = abs(fall + excess) if first["consensus_error"] > 0 else fall + excess
        good = excess <= _allowed(spec, abs(cost - excess), at_stake)
        text = f"The cost of {cost:.6g} {'is about' if good else 'may be'} {excess:.2g} above its optimum."
        if ending.reference or (ending.residuals and ending.residuals.whole):
            return Finding(good, text)
        if good and spec.unscaled:
            # Columns that are not centred are so correlated that a diagonal tells nothing.
            return Finding(False, "With so many variables, it can be checked only with standardize = true.")
        return Finding(good, f"{text} With so many variables, that leaves out how they interact.")
    if not fall > _NEAR * abs(cost):
        return Finding(False, f"The cost has hardly fallen, if at all: from {cost + fall:.4g} to {cost:.4g}.")
    course = f"The cost fell from {cost + fall:.4g} to {cost:.4g}"
    found = ending.residuals
    if found is None and not spec.unrepeatable:
        return Finding(False, f"{course}, but the gradients at the end could not be checked.")
    if abs(_late_fall(ending)) > _LATE * fall or (found and found.excess > _LEFT * fall):
        return Finding(False, f"{course}, and is not levelling off.")
    return Finding(True, f"{course} and is levelling off. How far that is from an optimum is not known.")


def _allowed(spec: RunSpec, optimum: float, fall: float) -> float:
    if spec.design is None:
        return _NEAR * min(optimum, fall)
    # A table's loss has no offset, so a thousandth of it is little even where there was little to gain.
    return float(np.clip(5 * _NEAR * fall, _NEAR / 10 * optimum, _NEAR * optimum))


def _excess(spec: RunSpec, evaluator: Evaluator, ending: Ending) -> float | None:
    """By how much the cost is above its optimum, with what the agents' disagreement adds; None if unknown."""
    found, problem, last = ending.residuals, evaluator.problem, ending.last
    if found is None:
        return None
    if ending.reference and problem and isinstance(evaluator.coupling, Consensus):
        common = evaluator.coupling.common_point(last.sample.x, last.present)
        gap = float(problem.value(common)[last.present].sum()) - ending.reference.optimum
        return abs(gap) + found.scatter
    if found.whole:
        return found.excess
    # A diagonal hides the flat valleys between correlated columns. Progress along them still shows.
    return max(_DIAGONAL_MARGIN * found.excess, _late_fall(ending)) if spec.design else None


def _late_fall(ending: Ending) -> float:
    """Since half-way, or since the last departure. Medians pass over a `value` that is noisy itself."""
    final = ending.rows[-1]
    alike = [row for row in ending.rows if row["agents"] == final["agents"]]
    halfway = max((at for at, row in enumerate(alike) if row["round"] <= final["round"] / 2), default=0)
    costs = [row["objective"] for row in alike[halfway:]]
    few = max(1, len(costs) // 5)
    return float(np.median(costs[:few]) - np.median(costs[-few:]))
