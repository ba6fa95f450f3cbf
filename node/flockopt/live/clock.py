"""When a live agent begins and ends its steps. It is told the time, and compares it with no other device's.

Each agent keeps its own period, and begins early when a neighbour has. So the fastest clock leads them all.
"""

import math
import statistics
from collections import deque
from collections.abc import Callable

from flockopt.live.participant import StepParticipant
from flockopt.problems.problem import Problem

_ALONE_MARGIN, _FIRST_GUESS_S = 1.5, 0.01


class StepClock:
    def __init__(
        self, participant: StepParticipant, period_s: float | None, problem_of: Callable[[int], Problem]
    ) -> None:
        self._participant, self._period_s, self._problem_of = participant, period_s, problem_of
        self._step, self._began = -1, -math.inf
        """The last step begun, and when it was due."""
        self._durations: deque[float] = deque(maxlen=15)

    @property
    def due(self) -> float:
        """When the step under way must end, or the next one may begin."""
        participant = self._participant
        if participant.done:
            return math.inf
        if self._period_s:
            return self._began + self._period_s if self._step >= 0 else math.inf
        if not (participant.ready and participant.alone):
            return math.inf
        # It would race to the last step, and take along whoever returns.
        return self._began + _ALONE_MARGIN * statistics.median(self._durations or [_FIRST_GUESS_S])

    def tick(self, now: float) -> bool:
        """True if a step was ended or begun."""
        participant, period_s = self._participant, self._period_s
        step, due = participant.plan.step, self.due
        if participant.running is not None:
            if period_s is None or now < due:
                return False
            participant.go_to(step + 1)
            return True
        if not participant.ready or (now < due < math.inf and not participant.called):
            return False
        if period_s and now >= due:
            # Steps whose whole period has passed are left out, so that no delay piles up.
            late = int((now - due) / period_s)
            if self._step + 1 + late > step:
                participant.go_to(self._step + 1 + late)
                return True
            now = due + late * period_s if step == self._step + 1 + late else now
        elif self._step >= 0 and not participant.alone:
            self._durations.append(now - self._began)
        self._step, self._began = step, now
        if participant.sits_out:
            participant.go_to(step + 1)
        else:
            participant.begin(self._problem_of(step))
        return True
