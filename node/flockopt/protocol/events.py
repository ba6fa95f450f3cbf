"""What an agent tells whoever drives it."""

from dataclasses import dataclass
from typing import NamedTuple

from flockopt.algorithms.iteration import Sample


@dataclass
class Counts:
    sent: int = 0
    lost: int = 0
    resent: int = 0
    bytes: int = 0
    rejected: int = 0


class Missed(NamedTuple):
    """An exchange went ahead without this neighbour's state."""

    exchange: int
    peer: int


class Reset(NamedTuple):
    """Before this exchange, the link was given up and its flows taken back."""

    exchange: int
    peer: int


class Reopened(NamedTuple):
    """In this exchange we sent our first state since the link was given up, or since we restarted."""

    exchange: int
    peer: int


class Skipped(NamedTuple):
    """The rounds from start to stop were not run."""

    start: int
    stop: int


class Sampled(NamedTuple):
    sample: Sample
    linked: list[int]
    """The neighbours that the agent counted on."""


Event = Missed | Reset | Reopened | Skipped | Sampled
