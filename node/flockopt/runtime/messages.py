"""What the operator and a node tell each other. docs/protocol.md describes the fields.

A field with a default is left off the wire while it has that default: see `wire.py`.
"""

import enum
import zlib
from functools import cached_property
from typing import Any, Literal, NamedTuple

from msgspec import Raw, Struct, field

from flockopt.algorithms.guard import Limits
from flockopt.algorithms.iteration import Sample
from flockopt.algorithms.rates import Rate
from flockopt.algorithms.steps import StepContext
from flockopt.arrays import Indices
from flockopt.live.inputs import Sources
from flockopt.problems.constants import Constants
from flockopt.problems.surveys import Scaling, Survey
from flockopt.problems.traits import Traits
from flockopt.protocol.events import Counts
from flockopt.protocol.rules import Rules
from flockopt.results.steps import Decision
from flockopt_topologies.faults import Quality
from flockopt_topologies.network import Network
from flockopt_topologies.outages import Outages

STATUS_S = 1.0
RESEND_S = 1.0
"""How often either side repeats what the other has not shown to have heard."""
PART_BYTES = 16_000
NOTHING = Raw()
"""In place of a part that is passed on encoded."""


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


class Position(NamedTuple):
    """In a journal: an entry's number, and how many of its bytes."""

    number: int
    offset: int


# From the operator to a node


class LiveJob(Struct, frozen=True):
    period_s: float | None
    steps: int | None
    ids: list[str]
    """Of all agents, as any may go missing."""
    sources: list[Sources]
    """Of the node's own."""


class Job(Struct, frozen=True, dict=True, omit_defaults=True):
    """One node's share of a run."""

    run: str
    rounds: int
    seed: int
    sample_every: int | None
    numbered_ids: list[tuple[int, str]] = field(name="ids")
    """Of its own agents and their neighbours."""
    network: Network
    quality: Quality
    outages: Outages
    rules: Rules
    tolerance: float | None = None
    live: LiveJob | None = None
    digest: str = ""
    """Of a peer's settings, so that it takes no message from one with others."""

    @cached_property
    def ids(self) -> dict[int, str]:
        return dict(self.numbered_ids)

    @property
    def tag(self) -> int:
        """The run's mark in every message between agents."""
        return zlib.crc32((self.run + self.digest).encode())


class Go(Struct, frozen=True):
    """The method's settings, with a step and a momentum for each of the node's agents."""

    step: list[Rate]
    momentum: list[Rate]
    founder: str
    """The node's `boot` before the first round."""
    average: bool
    stale: int
    conserve: bool
    limits: Limits | None = None
    has_start: bool = False
    size: int | None = None
    """How many values the agents agree on, where a node's own files decide that and may have changed."""
    context: StepContext | None = None
    """For a live run that chooses the step size for each problem."""


class Heading(Struct, frozen=True):
    """How every assignment begins, and the whole of one that ends a run."""

    run: str
    stage: Stage


class Assignment(Heading, frozen=True):
    """It grows stage by stage, until it holds all that a restarted node needs."""

    version: str
    job: Job
    profile: Literal["traits", "constants"] | None
    recipes: Raw = NOTHING
    """A list of `Recipe`. Decoding builds the costs, which may take long."""
    algorithm: str | None = None
    options: dict[str, Any] | None = None
    scaling: Scaling | None = None
    go: Go | None = None
    spec: Raw = field(default=NOTHING, name="brief")
    """The `RunSpec`, which a node only keeps for `attach`."""


class Large(Struct, frozen=True):
    """Describes the encoded value of a field that travels in parts."""

    size: int
    digest: bytes


class Offer(Heading, frozen=True):
    """What can be read of an assignment before its large fields have arrived."""

    version: str | None = None
    algorithm: str | None = None
    large: dict[str, Large] | None = None


class Part(Struct, frozen=True):
    digest: bytes
    data: bytes


class Command(Struct, frozen=True):
    ping: int | None = None
    """Asks for a status with this `pong`."""
    thorough: bool = False
    """With `ping`: ask the Wi-Fi driver too."""
    run: str | None = None
    """The operator of this run is still there."""
    boot: str | None = None
    replay: int | None = None
    """The process `boot` is to send its journal again from this number."""
    recall: bool = False
    """Asks for a status with the `spec`."""
    reader: str | None = None
    """Names an operator that did not begin the run. It gets reports on a topic of its own."""
    received: int | None = None
    """It has the journal of the process `boot` up to this number."""
    offset: int = 0
    """With `replay` or `received`: and this many bytes of that entry."""
    facts_after: int | None = None
    """Asks for the facts again, if this is still the report's `facts_sent`."""
    served: int | None = None
    """The parts of this request have been sent."""
    alive: list[int] | None = None
    """In a local run: agents that are silent only because their processes are busy."""
    step: int | None = None
    """The latest of a live run, for nodes that have all restarted and so cannot tell each other."""


# From a node to the operator


class Figures(Struct, frozen=True):
    """A device's health. What it cannot measure is None."""

    cpu_percent: float | None
    memory_mb: float | None
    temperature_c: float | None
    throttled: int | None
    wifi_dbm: float | None


class Status(Struct, frozen=True):
    boot: str
    """Random for each process."""
    version: str
    claimed: bool
    """True once no older process with this id has answered."""
    run: str | None
    finished: bool
    stopped: list[str]
    health: Figures
    pong: int | None = None
    wifi_power_saving: bool | None = None
    spec: Raw = field(default=NOTHING, name="brief")
    collected: list[str] | None = None
    computing: str | None = None
    """A run that is over, and whose computation has not returned."""


class Facts(Struct, frozen=True):
    """What the operator needs for the next stage."""

    surveys: dict[str, Survey] | None = None
    notes: list[str] | None = None
    warnings: list[str] | None = None
    traits: list[Traits] | None = None
    constants: list[Constants] | None = None


class Failure(Struct, frozen=True, order=True):
    round: int
    kind: Literal["input", "diverged", "failed"]
    message: str


class AgentStatus(Struct, frozen=True):
    agent: int
    round: int
    waiting: list[int]
    counts: Counts
    compute_s: float
    wait_s: float


class Report(Struct, frozen=True):
    boot: str
    pid: int
    assigned: Stage
    """The stage received."""
    stage: Stage
    """The stage done."""
    facts: Facts
    failure: Failure | None
    online: bool
    sent: int
    """The number of the next journal entry to be sent."""
    agents: list[AgentStatus]
    health: Figures
    offset: int = 0
    """How many bytes of the entry `sent` have been sent."""
    facts_sent: int | None = None
    """Large facts are sent once, and then only when asked for: how often so far."""
    fetched: int | None = None
    """While it fetches parts: the bytes that have arrived."""


class Wanted(Struct, frozen=True):
    """A numbered request for some parts of a large field."""

    boot: str
    request: int
    digest: bytes
    parts: list[int]


class Entry(Struct, frozen=True):
    """One entry of a node's journal: a sample, exceptions to the schedule since the last entry, or both."""

    agent: int
    joined: int | None
    """The round in which the agent rejoined."""
    sample: Sample | None = None
    linked: list[int] | None = None
    seconds: float | None = None
    bytes: int | None = None
    missed: Indices | None = None
    resets: Indices | None = None
    """Both have rows of (exchange, neighbour)."""
    skips: Indices | None = None
    """Rows of (start, stop)."""
    tally: tuple[float, float, float, float] | None = None
    """With a sample: `HeldOut.tally` at its x."""
    reopened: Indices | None = None
    """Like `resets`."""


class LiveEntry(Struct, frozen=True):
    """One entry of a journal in a live run."""

    agent: int
    decision: Decision | None = None
    warning: str | None = None
    done: bool = False


class Batch(Struct, frozen=True):
    """Encoded entries of a journal, numbered from `first`."""

    boot: str
    oldest: int
    first: int
    entries: list[bytes]
    after: int | None = None
    """The entries from this number to `first` were dropped."""
    offset: int = 0
    size: int | None = None
    """If it is set, `entries` holds one part of an entry of this size, from `offset` on."""
