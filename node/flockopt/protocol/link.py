"""What an agent knows of one neighbour."""

import math
from collections import deque

from flockopt.protocol.ledger import Ledger
from flockopt.protocol.messages import State

FOUNDER = 1
"""The incarnation of an agent that has run from round 0. One that restarts draws another."""
UNKNOWN = 0
INBOX_SIZE = 4


class Link:
    """One epoch's state. Both ends begin an epoch with empty ledgers, and never return to an earlier one."""

    def __init__(self, incarnation: int, epoch: int, first: int | None) -> None:
        self.incarnation, self.epoch = incarnation, epoch
        self.first = first
        """The exchange from which we take part; None while the neighbour counts as gone."""
        self.their_first = first
        self.at = -1
        """The latest exchange that the neighbour is known to have begun."""
        self.awaited = True
        """No deadline applies until the neighbour has caught up with the link's opening."""
        self.asked = -1
        """The last exchange that we asked for as soon as we knew it lost."""
        self.silence_s = 0.0
        self.ledger = Ledger()
        self.inbox: dict[int, State] = {}
        # A neighbour that has sent exchange n has finished all before it, so it can lack only our last two.
        self.sent: deque[tuple[int, bytes]] = deque(maxlen=2)

    @property
    def opens(self) -> float:
        """The first exchange in which both ends take part, as far as we know."""
        return math.inf if self.first is None else max(self.first, self.their_first or 0)

    def hold(self, message: State, keep_newest: bool) -> None:
        self.inbox[message.at] = message
        if len(self.inbox) > INBOX_SIZE:
            del self.inbox[min(self.inbox) if keep_newest else max(self.inbox)]
