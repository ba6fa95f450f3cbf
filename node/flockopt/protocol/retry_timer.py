"""How long to wait for a message before doing something about it."""

_LONGEST_S = 1.0
_GRACE = 16


class RetryTimer:
    """Follows the round trip of a request where messages get lost, and grows where they are merely slow."""

    def __init__(self) -> None:
        self.seconds = 0.05
        self._round_trip: float | None = None
        self._grace = 0

    @property
    def lossy(self) -> bool:
        """Whether a message was lost lately."""
        return self._grace > 0

    def after(self, attempts: int) -> float:
        # A loss is rarely congestion of our own making, and doubling would make heavy loss take for ever.
        return min(self.seconds * (1 + attempts / (30 if self.lossy else 6)), max(_LONGEST_S, self.seconds))

    def answered(self, round_trip: float) -> None:
        """One answer that a long computation held up must not count for much."""
        known = self._round_trip
        self._round_trip = (
            round_trip if known is None else (3 * known + min(round_trip, 3 * known + 0.001)) / 4
        )

    def recovered(self) -> None:
        self._grace = _GRACE
        if self._round_trip is not None:
            self.seconds = min(1.25 * self._round_trip + 0.001, 2 * self.seconds)

    def needless(self) -> None:
        """Soon after a loss, a long wait more likely means that the neighbour lost one too."""
        if self._grace:
            self._grace -= 1
        else:
            self.seconds = min(1.2 * self.seconds, max(_LONGEST_S, self.seconds))
