"""How far one operator has got in a node's journal. It does no I/O and reads no clock.

Only about a second's worth is sent ahead of what the operator has confirmed. So one that sleeps cannot
fill the broker's memory, and on a slow link the journal cannot hold up the node's other messages.
"""

from collections import deque
from collections.abc import Iterator

from flockopt.runtime.messages import PART_BYTES, Batch, Position
from flockopt.runtime.node.journal import Journal, Kept

_LEAST_WINDOW, _MOST_WINDOW = 2 * PART_BYTES, 1_000_000


class Reader:
    def __init__(self, boot: str, now: float) -> None:
        self.next = self.received = Position(0, 0)
        self.heard_at = now
        self._boot = boot
        self._in_flight: deque[tuple[Position, int]] = deque()
        """Where each batch ends, and its size."""
        self._confirmed: deque[tuple[float, int]] = deque()
        """When each batch was confirmed in the last second, and its size."""
        self._split: Kept | None = None
        """The entry that is being sent in parts, which the journal may drop meanwhile."""

    def confirm(self, position: Position, now: float) -> None:
        self.received = position
        while self._in_flight and self._in_flight[0][0] <= position:
            self._confirmed.append((now, self._in_flight.popleft()[1]))

    def rewind(self, position: Position) -> None:
        self.next = min(self.next, max(position, Position(0, 0)))
        self._in_flight.clear()

    def open_window(self) -> None:
        self._in_flight.clear()

    def batches(self, journal: Journal, now: float, proven_bytes: int) -> Iterator[Batch]:
        """What may be sent now. The broker is known to carry messages of `proven_bytes`."""
        while self._confirmed and self._confirmed[0][0] < now - 1:
            self._confirmed.popleft()
        window = min(max(_LEAST_WINDOW, sum(size for _, size in self._confirmed)), _MOST_WINDOW)
        largest = max(PART_BYTES, min(proven_bytes - 256, window // 2))
        room = window - sum(size for _, size in self._in_flight)
        while room > 0 and (batch := self._next_batch(journal, largest)):
            size = sum(map(len, batch.entries))
            self._in_flight.append((self.next, size))
            room -= size
            yield batch

    def _next_batch(self, journal: Journal, largest: int) -> Batch | None:
        number, offset = self.next
        split = self._split
        entries = [split] if split and split.number == number else journal.read(number, largest)
        if not entries:
            return None
        first, payload, _ = entries[0]
        after, offset = (None, offset) if first == number else (number, 0)
        if not offset and len(payload) <= largest:
            self.next, self._split = Position(first + len(entries), 0), None
            return Batch(self._boot, journal.oldest, first, [entry.payload for entry in entries], after)
        end = offset + largest
        done = end >= len(payload)
        self.next, self._split = (
            (Position(first + 1, 0), None) if done else (Position(first, end), entries[0])
        )
        return Batch(self._boot, journal.oldest, first, [payload[offset:end]], after, offset, len(payload))
