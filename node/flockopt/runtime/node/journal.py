"""A node's numbered entries for the operator, in bounded memory.

No round waits for the operator, so one that is away or slow loses samples. All nodes lose the same ones
first, those of the least round numbers, so that the operator still gets whole rounds. Of a live run's
decisions, the oldest go first.
"""

import bisect
import threading
from collections import defaultdict, deque
from operator import attrgetter
from typing import NamedTuple

from flockopt.runtime import wire
from flockopt.runtime.messages import Entry, LiveEntry

KEPT_BYTES = 4_000_000
KEPT_DECISIONS_BYTES = 250_000
_OVERHEAD_BYTES = 120
_HIGHEST_RANK = 64
_number = attrgetter("number")


class Kept(NamedTuple):
    number: int
    payload: bytes
    rank: int
    """The lowest are dropped first."""


class Journal:
    """The agents' thread adds; the node's thread reads."""

    def __init__(
        self, sample_every: int | None, most_bytes: int = KEPT_BYTES, kept_bytes: int = KEPT_BYTES
    ) -> None:
        """Entries that an operator has are kept to `kept_bytes`, for `attach`; the others to `most_bytes`."""
        self.received = 0
        """The operator has the entries before this number."""
        self.added_bytes = 0
        self._stride, self._most_bytes = sample_every or 1, most_bytes
        self._entries: list[Kept] = []
        self._last_samples: dict[int, deque[int]] = defaultdict(lambda: deque(maxlen=2))
        self._count = self._bytes = 0
        self._trim_at = self._kept_bytes = kept_bytes
        self._lock = threading.Lock()

    @property
    def oldest(self) -> int:
        with self._lock:
            return self._entries[0].number if self._entries else self._count

    def add(self, entry: Entry | LiveEntry) -> None:
        payload = wire.encode(entry)
        with self._lock:
            if entry.sample if isinstance(entry, Entry) else entry.decision:
                self._last_samples[entry.agent].append(self._count)
            self._entries.append(Kept(self._count, payload, self._rank(entry)))
            self._count += 1
            self._bytes += len(payload) + _OVERHEAD_BYTES
            self.added_bytes += len(payload)
            if self._bytes > self._trim_at:
                self._drop_received()
                if self._bytes > (most := max(self._most_bytes, 4 * len(payload))):
                    self._thin(to_bytes=3 * most // 4)
                self._trim_at = max(self._kept_bytes, self._bytes + self._kept_bytes // 4)

    def read(self, number: int, most_bytes: int) -> list[Kept]:
        """The first entry from this number on, and those that follow it with no gap and fit in with it."""
        with self._lock:
            entries, found = self._entries, list[Kept]()
            for index in range(bisect.bisect_left(entries, number, key=_number), len(entries)):
                entry = entries[index]
                most_bytes -= len(entry.payload)
                if found and (most_bytes < 0 or entry.number != found[-1].number + 1):
                    break
                found.append(entry)
            return found

    def _rank(self, entry: Entry | LiveEntry) -> int:
        if isinstance(entry, LiveEntry):
            return 0 if entry.decision else _HIGHEST_RANK
        if entry.resets is not None:
            return _HIGHEST_RANK
        if entry.sample is None:
            return 0
        index = entry.sample.round // self._stride
        return (index & -index).bit_length() if index else _HIGHEST_RANK

    def _drop_received(self) -> None:
        bound = min(self.received, max((numbers[0] for numbers in self._last_samples.values()), default=0))
        count = 0
        while self._bytes > 3 * self._kept_bytes // 4 and self._entries[count].number < bound:
            self._bytes -= len(self._entries[count].payload) + _OVERHEAD_BYTES
            count += 1
        del self._entries[:count]

    def _thin(self, to_bytes: int) -> None:
        needed = {number for numbers in self._last_samples.values() for number in numbers}
        dropped = set()
        for entry in sorted(self._entries, key=attrgetter("rank")):
            if self._bytes <= to_bytes:
                break
            if entry.number not in needed:
                dropped.add(entry.number)
                self._bytes -= len(entry.payload) + _OVERHEAD_BYTES
        self._entries = [entry for entry in self._entries if entry.number not in dropped]
