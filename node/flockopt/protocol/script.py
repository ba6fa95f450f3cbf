"""Scripted outages as the steps that agents take, in the order in which both engines take them."""

import enum
from collections import Counter, deque
from collections.abc import Container
from typing import NamedTuple

from flockopt_topologies.outages import Outages


class Action(enum.IntEnum):
    """Within a round they happen in this order."""

    CUT = 0
    RESET = 1
    RESTORE = 2
    CRASH = 3


class Step(NamedTuple):
    round: int
    action: Action
    agent: int
    subject: int
    """The neighbour; for a crash, the round of the return."""


class Script:
    def __init__(self, outages: Outages, agents: Container[int]) -> None:
        steps = [Step(crash.start, Action.CRASH, crash.agent, crash.stop) for crash in outages.crashes]
        for cut in outages.cuts:
            for ends in ((cut.i, cut.j), (cut.j, cut.i)):
                steps += [Step(cut.start, Action.CUT, *ends), Step(cut.stop, Action.RESTORE, *ends)]
                steps += [Step(cut.start, Action.RESET, *ends)] * cut.reset
        self.steps = deque(sorted(step for step in steps if step.agent in agents))
        """Those still to come."""
        self.cuts: Counter[tuple[int, int]] = Counter()
        """The (agent, neighbour) pairs that are cut now. Cuts may overlap."""

    def pop(self, k: int) -> Step | None:
        """The next step that is due by round k."""
        if not self.steps or self.steps[0].round > k:
            return None
        step = self.steps.popleft()
        if step.action == Action.CUT:
            self.cuts[step.agent, step.subject] += 1
        elif step.action == Action.RESTORE:
            self.cuts -= Counter([(step.agent, step.subject)])
        return step

    def forget_crashes(self, k: int) -> None:
        """For an agent that really restarted and joins in round k."""
        self.steps = deque(step for step in self.steps if step.round > k or step.action != Action.CRASH)
