"""The decoded states that one end of a link keeps, so that later ones can travel as differences from them.

A state names its reference by its exchange, and a sender names only one that it knows the receiver has used.

The receiver still holds it. A sender takes up a state as its reference only while that is among the last
`window` that it has sent, and never returns to an older one. So fewer than `window` states lie between the
reference and the first that names it, and the receiver keeps that many, beside the one last named.
"""

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.arrays import Indices, Mask
from flockopt.protocol.codes import Reference

NONE = -1
PATIENCE = 16
"""The deadlines that a state gets if it `is_bulky`."""


def is_bulky(exchange: int, reference: Indices | int) -> Mask | bool:
    """Whether a state may be far larger than usual. Were it late for that, so would all after it be."""
    return (reference == NONE) | (exchange - reference > 8 * PHASES)


def window(count: int) -> int:
    """How many states of so many values are kept while no acknowledgement comes."""
    return max(4, min(256, 2**19 // max(count, 1)))


class References:
    """For one of a round's exchanges."""

    def __init__(self, count: int) -> None:
        self.number = NONE
        """The exchange of our own reference."""
        self.own: Reference | None = None
        self.named = NONE
        """The neighbour's reference in the last state that we used."""
        self.held = NONE
        """The exchange of that state, which we acknowledge."""
        self.sent: dict[int, Reference] = {}
        self.theirs: dict[int, Reference] = {}
        self._window = window(count)

    def send(self, exchange: int, state: Reference) -> None:
        self.sent[exchange] = state
        if len(self.sent) > self._window:
            del self.sent[next(iter(self.sent))]

    def acknowledged(self, exchange: int) -> None:
        if exchange in self.sent:
            self.number, self.own = exchange, self.sent[exchange]
            self.sent = {at: state for at, state in self.sent.items() if at > exchange}

    def use(self, exchange: int, state: Reference, named: int) -> None:
        self.theirs[exchange], self.held, self.named = state, exchange, named
        kept = {named, *[at for at in self.theirs if at > named][-self._window :]}
        self.theirs = {at: state for at, state in self.theirs.items() if at in kept}
