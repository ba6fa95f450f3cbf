"""What an agent knows of one neighbour."""

import math
from collections import deque

from flockopt.protocol.ledger import Ledger
from flockopt.protocol.messages import State
from flockopt.protocol.references import References
from flockopt.protocol.states import LinkEvent, LinkState, next_link_state

FOUNDER = 1
"""The incarnation of an agent that has run from round 0. One that restarts draws another."""
UNKNOWN = 0
INBOX_SIZE = 4


class Link:
    """One epoch's state. Both ends begin an epoch with empty ledgers, and never return to an earlier one."""

    def __init__(self, incarnation: int, epoch: int, one_way: bool = False) -> None:
        self.incarnation, self.epoch = incarnation, epoch
        self.state = LinkState.GONE
        self.first = -1
        """The exchange from which we take part, as a control message has it."""
        self.opens: float = math.inf
        """The first exchange in which both ends take part, as far as we know."""
        self.at = -1
        """The latest exchange that the neighbour is known to have begun."""
        self.silence_s = 0.0
        self.ledger = Ledger()
        self.references: dict[int, References] = {}
        """On a link that compresses, for each of a round's exchanges."""
        self.inbox: dict[int, State] = {}
        self.room = INBOX_SIZE
        # A neighbour that has sent exchange n has finished all before it, so it can lack only our last two.
        self.sent: deque[tuple[int, bytes]] = deque(maxlen=None if one_way else 2)
        self.asked = -1
        """The last exchange that we asked for as soon as we knew it lost."""
        self.last_sent = self.gap = 0
        """The last round in which we sent a state, and how many rounds after the one before that was."""
        self.held_at: int | None = None
        """The exchange in which the neighbour said that it waits, with no deadline, for another."""
        self._their_first = 0

    def on(self, event: LinkEvent) -> None:
        self.state = next_link_state(self.state, event)

    def take_part(self, first: int) -> None:
        self.on(LinkEvent.TOOK_PART)
        self.first, self.opens = first, max(first, self._their_first)

    def neighbour_takes_part(self, first: int) -> None:
        self._their_first = first
        if self.state is not LinkState.GONE:
            self.opens = max(self.first, first)

    def heard(self, at: int) -> None:
        self.silence_s = 0.0
        if at > self.at:
            self.at = at

    def hold(self, message: State, keep_newest: bool) -> None:
        self.inbox[message.at] = message
        if len(self.inbox) > self.room:
            del self.inbox[min(self.inbox) if keep_newest else max(self.inbox)]
