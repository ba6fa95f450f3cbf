"""How fast an agent may go while it is alone.

With nobody to wait for it would reach the last round at once, and no neighbour could rejoin it. So it goes
on a little slower than it went in company. Being behind costs nothing: it skips ahead when a link opens.
"""

from collections import deque

_MARGIN = 1.5
_FIRST_GUESS_S = 0.01


class Pace:
    def __init__(self, gone_after_s: float) -> None:
        self.last_round = 0.0
        """The round up to which it may go."""
        self._durations: deque[tuple[int, float]] = deque(maxlen=255)
        self._before: tuple[int, float] | None = None
        self._gone_after_s, self._alone_s = gone_after_s, 0.0

    def note(self, k: int, now: float) -> None:
        """The agent has begun to wait in round k."""
        if self._before is None or k > self._before[0]:
            if self._before is not None:
                self._durations.append((k, (now - self._before[1]) / (k - self._before[0])))
            self._before = (k, now)

    def lose_neighbour(self, last_heard: int, k: int) -> None:
        """The rounds since it was last heard were spent waiting for it."""
        while self._durations and self._durations[-1][0] > last_heard:
            self._durations.pop()
        self._before, self.last_round, self._alone_s = None, k, 0.0

    def spend_alone(self, seconds: float, k: int) -> None:
        self._alone_s += seconds
        if self._durations:
            round_s = _MARGIN * sorted(each for _, each in self._durations)[len(self._durations) // 2]
        else:
            # It never had company. The guess shrinks, so that a long run of quick rounds still ends.
            round_s = _FIRST_GUESS_S * 0.5 ** min(self._alone_s / self._gone_after_s, 20)
        self.last_round = min(max(self.last_round, k), k + 1) + seconds / max(round_s, 1e-9)
