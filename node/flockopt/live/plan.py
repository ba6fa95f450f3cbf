"""What agents must agree on to take steps together, and how each check changes it.

A step is a series of stretches of rounds. Each ends in a check, which ends the step or sets the next stretch.
Checks cost messages and time, so the next one is put where the error should just have met the tolerance.
"""

import math
from dataclasses import dataclass

from msgspec import Struct
from msgspec.structs import replace

from flockopt.algorithms.rates import Rate
from flockopt.live.sums import Finding

ENDLESS = 2**53
"""Rounds are numbered through all steps, and stay below this."""
_FIRST_CHECK, _LEAST_GAP = 2, 8
_PATIENCE, _MOST_PATIENCE, _LEAST_ROUNDS = 100, 3200, 30
_MOST_HALVINGS = 20
_ASTRAY = 1e9
"""After a wild reading, the starts may be so much nearer the optimum that the last x is given up."""


class Plan(Struct, frozen=True, array_like=True):
    step: int = 0
    first: int = 0
    until: int = 0
    """The stretch of the step's rounds that is under way."""
    beginnings: int = 0
    """How often the method has begun again."""
    blown: bool = False
    """Whether it last did so from the agents' starts, as its x was of no use."""
    rate: Rate | None = None
    """The chosen step size, before `halvings`."""
    halvings: int = 0
    checked: bool = False
    """Whether the agents have ever finished a check."""
    missing: tuple[int, ...] = ()
    """The agents that were not in the last one."""
    error: float = math.inf
    distance: float = math.inf
    """What the last check of this step found."""
    speed: float = 0.0
    """By how much a round has lately lowered the distance's logarithm."""
    mark: float = math.inf
    stalled: int = 0
    """The rounds since the distance last fell to half of `mark`."""
    patience: int = _PATIENCE

    def joined(self, other: "Plan") -> "Plan":
        """The later plan holds, and so does the greater count of beginnings."""
        later = max(self, other, key=lambda plan: (plan.step, plan.until, plan.beginnings))
        fresher = max(self, other, key=lambda plan: plan.beginnings)
        if fresher.beginnings == later.beginnings:
            return later
        return replace(later, beginnings=fresher.beginnings, blown=fresher.blown, halvings=fresher.halvings)


@dataclass(frozen=True)
class Planner:
    rounds: int
    """The most in a step."""
    tolerance: float
    chooses_rate: bool

    def opening(self, plan: Plan, step: int) -> Plan:
        """A step size is chosen by a check before the first round."""
        until = 0 if self.chooses_rate else min(_FIRST_CHECK, self.rounds)
        return replace(
            plan, step=step, first=0, until=until, error=math.inf, distance=math.inf, mark=math.inf
        )

    def ends(self, plan: Plan, finding: Finding) -> bool:
        return finding.error <= self.tolerance or plan.until == self.rounds

    def after(self, plan: Plan, finding: Finding, missing: tuple[int, ...]) -> Plan:
        k = plan.until
        if not k:
            return replace(plan, until=min(_FIRST_CHECK, self.rounds), rate=finding.rate)
        plan = replace(plan, checked=True, missing=missing, speed=_speed(plan, finding))
        if finding.error <= self.tolerance:
            return self.opening(replace(plan, stalled=0, patience=max(_PATIENCE, 2 * k)), plan.step + 1)
        plan = _watched(plan, finding)
        if plan.step and not plan.first and _ASTRAY * finding.from_start < finding.distance:
            plan = replace(plan, beginnings=plan.beginnings + 1, blown=True, mark=math.inf)
            finding = Finding(error=1.0)
        if k == self.rounds:
            return self.opening(plan, plan.step + 1)
        gap = float(max(_LEAST_GAP, k))
        if plan.speed > 0:
            gap = min(2 * gap, math.log(1.25 * finding.error / self.tolerance) / plan.speed)
        until = min(k + max(math.ceil(gap), k // 8, 1), self.rounds)
        return replace(plan, first=k, until=until, error=finding.error, distance=finding.distance)

    def blown_up(self, plan: Plan) -> Plan:
        """Begin again with half the chosen step size. Where that cannot help, give the step up."""
        again = replace(plan, beginnings=plan.beginnings + 1, blown=True, distance=math.inf, mark=math.inf)
        if self.chooses_rate and plan.halvings < _MOST_HALVINGS:
            until = min(plan.until + _FIRST_CHECK, self.rounds)
            return replace(again, first=plan.until, until=until, halvings=plan.halvings + 1)
        return replace(again, first=self.rounds, until=self.rounds, halvings=0)


def _speed(plan: Plan, finding: Finding) -> float:
    if not (0 < finding.distance < math.inf and 0 < plan.distance < math.inf and plan.first < plan.until):
        return plan.speed
    seen = max(0.0, math.log(plan.distance) - math.log(finding.distance)) / (plan.until - plan.first)
    # A few rounds tell little, as errors fall in waves.
    weight = (plan.until - plan.first) / (plan.until - plan.first + _LEAST_GAP) if plan.speed else 1.0
    return weight * seen + (1 - weight) * plan.speed


def _watched(plan: Plan, finding: Finding) -> Plan:
    """A method that gets no nearer begins again.

    That clears what an earlier problem left behind: the rounding of a huge reading in a tracker, or prices
    and penalties that ran away while there was no solution.
    """
    if finding.distance < plan.mark / 2:
        return replace(plan, mark=finding.distance, stalled=plan.stalled * (plan.mark == math.inf))
    stalled = plan.stalled + plan.until - plan.first
    fading = plan.rate is not None and plan.rate.power > 0
    if stalled < plan.patience or plan.until < _LEAST_ROUNDS or fading or finding.error < 1e-10:
        return replace(plan, stalled=min(stalled, plan.patience))
    swinging = plan.rate is not None and finding.movement > 0.03 * finding.distance
    return replace(
        plan,
        beginnings=plan.beginnings + 1,
        blown=swinging or finding.distance == math.inf,
        halvings=min(plan.halvings + 1, _MOST_HALVINGS) if swinging else max(plan.halvings - 1, 0),
        mark=math.inf,
        stalled=0,
        patience=min(2 * plan.patience, max(_MOST_PATIENCE, plan.patience)),
    )
