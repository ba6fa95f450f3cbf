"""Turns a participant's events into journal entries. It does no I/O and reads no clock."""

import numpy as np

from flockopt.arrays import Indices
from flockopt.problems.held_out import HeldOut
from flockopt.protocol.events import Missed, Reopened, Reset, Sampled, Skipped
from flockopt.protocol.participant import Participant
from flockopt.runtime.messages import Entry


class EntryWriter:
    def __init__(self, participant: Participant, held_out: HeldOut | None = None) -> None:
        self._participant, self._held_out = participant, held_out
        self._exceptions: list[Missed | Reset | Reopened | Skipped] = []
        """To the schedule, since the last entry."""

    def take(self, seconds: float, flush: bool = False) -> list[Entry]:
        """An entry for each new sample, `seconds` into the run. To `flush` adds one for what is left over."""
        entries = []
        for event in self._participant.events_received():
            if isinstance(event, Sampled):
                entries.append(self._entry(event, seconds))
            else:
                self._exceptions.append(event)
        if flush and self._exceptions:
            entries.append(self._entry(None, seconds))
        return entries

    def _entry(self, sampled: Sampled | None, seconds: float) -> Entry:
        participant = self._participant
        entry = Entry(
            participant.index,
            participant.joined_at,
            sample=sampled.sample if sampled else None,
            linked=sampled.linked if sampled else None,
            seconds=seconds if sampled else None,
            bytes=participant.endpoint.counts.bytes if sampled else None,
            missed=self._rows(Missed),
            resets=self._rows(Reset),
            reopened=self._rows(Reopened),
            skips=self._rows(Skipped),
            tally=tuple(self._held_out.tally(sampled.sample.x[0]).tolist())
            if sampled and self._held_out
            else None,
        )
        self._exceptions.clear()
        return entry

    def _rows(self, kind: type) -> Indices | None:
        rows = [event for event in self._exceptions if isinstance(event, kind)]
        return np.array(rows) if rows else None
