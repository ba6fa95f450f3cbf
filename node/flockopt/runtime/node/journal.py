"""A node's numbered entries for the operator, kept so that one who was away can ask for them again."""

import threading
from collections import deque
from collections.abc import Iterator
from itertools import islice

_KEPT_BYTES = 4_000_000
_BATCH_BYTES = 32_000


class Journal:
    """The agents' thread adds; the node's thread sends."""

    def __init__(self) -> None:
        self.next = 0
        """The number of the first entry not yet sent."""
        self.oldest = 0
        self._entries: deque[bytes] = deque()
        self._bytes = 0
        self._lock = threading.Lock()

    def add(self, entry: bytes) -> None:
        with self._lock:
            self._entries.append(entry)
            self._bytes += len(entry)

    def rewind(self, number: int) -> None:
        self.next = min(self.next, max(number, self.oldest))

    def batches(self, largest: int, always_kept: int) -> Iterator[tuple[int, list[bytes]]]:
        """The unsent entries with their first number, up to the first that is over `largest` bytes."""
        with self._lock:
            unsent = list(islice(self._entries, self.next - self.oldest, None))
        batch: list[bytes] = []
        size = 0
        for entry in unsent:
            if len(entry) > largest:
                break
            if batch and size + len(entry) > _BATCH_BYTES:
                yield self.next - len(batch), batch
                batch, size = [], 0
            batch.append(entry)
            size += len(entry)
            self.next += 1
        if batch:
            yield self.next - len(batch), batch
        with self._lock:
            while self._bytes > _KEPT_BYTES and self.oldest < self.next and len(self._entries) > always_kept:
                self._bytes -= len(self._entries.popleft())
                self.oldest += 1
