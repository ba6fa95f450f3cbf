"""Puts a node's batches back into its journal's entries, in order and once each. It does no I/O."""

from collections.abc import Iterator

from flockopt.runtime.messages import Batch, Position


class JournalReader:
    def __init__(self) -> None:
        self._number = 0
        self._partial = bytearray()

    @property
    def expected(self) -> Position:
        return Position(self._number, len(self._partial))

    def follows(self, batch: Batch) -> bool:
        """False if a batch before it was lost, which the node can send again."""
        start = Position(batch.first if batch.after is None else batch.after, batch.offset)
        return start <= self.expected or (batch.first <= batch.oldest and not batch.offset)

    def read(self, batch: Batch) -> Iterator[bytes | None]:
        """The new entries of a batch that `follows`, and None for a gap."""
        if batch.first > self._number:
            self._number, self._partial = batch.first, bytearray()
            yield None
        for number, payload in enumerate(batch.entries, batch.first):
            if number < self._number:
                continue
            if batch.size is not None:
                self._partial += payload[len(self._partial) - batch.offset :]
                if len(self._partial) < batch.size:
                    return
                payload = bytes(self._partial)
            self._number, self._partial = number + 1, bytearray()
            yield payload
