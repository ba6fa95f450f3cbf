"""What the operator tells a node about a run. docs/protocol.md lists the fields."""

import enum
import zlib
from dataclasses import dataclass
from typing import Any

from flockopt.algorithms.base import Algorithm
from flockopt.problems.recipe import Recipe
from flockopt.protocol.rules import Rules
from flockopt_topologies.faults import Quality
from flockopt_topologies.network import Network
from flockopt_topologies.outages import Outages

Plain = dict[str, Any]
STATUS_S = 1.0
FIGURES = ("cpu_percent", "memory_mb", "temperature_c", "throttled", "wifi_dbm")


class Stage(enum.IntEnum):
    """How far an assignment lets a node go, and how far the node reports to have gone."""

    NONE = 0
    SURVEY = 1
    """Read your table and sum it up."""
    BUILD = 2
    """Build your problem, and reach the broker."""
    GO = 3
    RELEASED = 4
    """The result is collected."""
    STOPPED = 5


@dataclass(frozen=True)
class Job:
    """One node's share of a run. `ids` names its own agents and their neighbours, by number."""

    run: str
    rounds: int
    seed: int
    sample_every: int | None
    ids: dict[int, str]
    network: Network
    quality: Quality
    outages: Outages
    rules: Rules

    @property
    def tag(self) -> int:
        """The run's mark in every message between agents."""
        return zlib.crc32(self.run.encode())

    def to_plain(self) -> Plain:
        return vars(self) | {
            "ids": list(self.ids.items()),
            "network": self.network.to_plain(),
            "quality": vars(self.quality),
            "outages": self.outages.to_plain(),
            "rules": vars(self.rules),
        }

    @staticmethod
    def from_plain(plain: Plain) -> "Job":
        parts: Plain = {
            "ids": dict(plain["ids"]),
            "network": Network.from_plain(plain["network"]),
            "quality": Quality(**plain["quality"]),
            "outages": Outages.from_plain(plain["outages"]),
            "rules": Rules(**plain["rules"]),
        }
        return Job(**plain | parts)


@dataclass(frozen=True)
class Handover:
    """The Python objects that the operator gives its own child process, through a pipe."""

    recipes: list[Recipe]
    algorithm: Algorithm[Any]
