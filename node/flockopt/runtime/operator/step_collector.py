"""Passes a live run's journal entries to its recorder. No decision waits for another."""

from flockopt.results.live_recorder import LiveRecorder
from flockopt.runtime.messages import LiveEntry
from flockopt_broker import codec


class StepCollector:
    def __init__(self, recorder: LiveRecorder) -> None:
        self.too_late: set[int] = set()
        self.complete = False
        self._recorder, self._ids = recorder, recorder.spec.ids
        self._done: set[int] = set()

    def read(self, payload: bytes, agents: list[int]) -> None:
        if (entry := codec.decode(payload, LiveEntry)).agent not in agents:
            return
        if entry.decision and entry.decision.agent == self._ids[entry.agent]:
            self._recorder.decided(entry.decision)
        if entry.warning:
            self._recorder.warn(entry.warning)
        if entry.done:
            self._done.add(entry.agent)

    def note_gap(self, agent: int) -> None:
        """It shows as steps without a decision."""

    def note_restart(self, agent: int) -> None:
        """Likewise."""

    def advance(self, gone: set[int]) -> None:
        self.complete = bool(self._done) and len(self._done | gone) == len(self._ids)

    def links_left(self) -> None:
        """Each decision names the agents that it was made without."""
