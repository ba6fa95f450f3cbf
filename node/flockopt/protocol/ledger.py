"""One end's account of what has flowed along a link.

With symmetric weights, mixing moves the flow w·(v_j − v_i) to i and its opposite to j, so sums are kept
as long as both ends apply it. A flow that only one end applied is taken back, and when the link is
given up, so is its whole total. At most one flow is ever unconfirmed.
"""

from flockopt.arrays import Array


class Ledger:
    def __init__(self) -> None:
        self.used = -1
        self.agreed = -1
        self.totals: dict[int, Array] = {}
        """The net flow of each of a round's exchanges."""
        self._unconfirmed: tuple[int, Array] | None = None

    def settle(self, their_used: int, their_agreed: int) -> tuple[int, Array] | None:
        """Learn the last flow's fate from the next message used. Returns it if it must be taken back."""
        unconfirmed, self._unconfirmed = self._unconfirmed, None
        if self.used in (their_used, their_agreed):
            self.agreed = self.used
            return None
        if unconfirmed is not None:
            self.totals[unconfirmed[0]] -= unconfirmed[1]
        return unconfirmed

    def apply(self, exchange: int, phase: int, flow: Array) -> None:
        self.used = exchange
        self._unconfirmed = (phase, flow)
        if phase in self.totals:
            self.totals[phase] += flow
        else:
            self.totals[phase] = flow.copy()

    def close(self) -> dict[int, Array]:
        """Hand over the totals, and start from nothing."""
        totals, self.totals, self._unconfirmed = self.totals, {}, None
        return totals
