"""What an algorithm may ask of the network: to mix arrays, or to send a row along each link."""

from dataclasses import dataclass, field

import numpy as np

from flockopt.arrays import Array, Mask

Mix = dict[str, Array]


def mix(**arrays: Array) -> Mix:
    """`yield mix(x=x, s=s)` gives (W x, W s), and `yield mix(x=x)` gives W x, for one message a link."""
    return arrays


@dataclass(slots=True)
class Send:
    arrays: dict[str, Array]
    """Each with a row for each link."""
    notes: dict[str, tuple[Array, Mask]] = field(default_factory=dict)
    """Each with a row for each agent, and the links on which it goes now. Emulated noise spares them."""
    precise: bool = False
    """The receiver may magnify errors, so links that compress keep 32 bits. It is the same for all agents."""


def send(**arrays: Array) -> Send:
    """`yield send(x=rows)` sends each neighbour the row of its link, and gives what was `Received`."""
    return Send(arrays)


@dataclass(slots=True)
class Received:
    """`received["x"]` has the neighbour's row for each link, and zeros where none arrived."""

    arrays: dict[str, Array]
    arrived: Mask
    fresh: Mask
    """The links that were given up since the last `send`: forget all that was learnt on them."""
    notes: dict[str, tuple[Array, Mask]] = field(default_factory=dict)
    """The rows that arrived, and on which links."""
    sent: Mask = field(default_factory=lambda: np.zeros(0, bool))
    """The links on which our own row went out, whether or not it arrives."""

    def __getitem__(self, name: str) -> Array:
        return self.arrays[name]


Request = Mix | Send
Reply = list[Array] | Received
