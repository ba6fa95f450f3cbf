"""The settings of the round protocol, which all agents of a run share."""

from dataclasses import dataclass
from typing import Literal

Compensation = Literal["ledger", "self", "none"]


@dataclass(frozen=True)
class Compression:
    kind: Literal["quantize", "float32", "top-k"]
    bits: int = 0
    share: float = 0.0


@dataclass(frozen=True)
class Rules:
    reliable: bool = True
    compensation: Compensation = "ledger"
    """What becomes of a missing neighbour's weight: settled by the ledger, kept by oneself, or dropped."""
    deadline_s: float = 0.1
    gone_after_s: float = 10.0
    wait_for_silent: bool = False
    in_order: bool = True
    """Whether a link keeps messages in order, so that a later one proves an earlier one lost."""
    realtime: bool = False
    """Whether a message lost to emulation costs the whole deadline, as a really lost one does."""
    one_way: bool = False
    """Whether no state, not even an empty one, travels against a link's direction."""
    most_values: int | None = None
    """How many values the slowest link carries in good time, where its speed is known."""
    compression: Compression | None = None

    @property
    def heartbeat_s(self) -> float:
        return min(1.0, self.gone_after_s / 8)
