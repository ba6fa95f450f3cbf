"""The message by which neighbours take steps together. docs/protocol.md is the specification.

A note holds all of its sender's state, so only the newest counts, and a lost one is simply asked for again.
"""

import msgspec
from msgspec import Struct

from flockopt.live.plan import Plan
from flockopt.protocol.messages import MAX_STATE_BYTES, VERSION

NOTE_KIND = 16


class Place(Struct, frozen=True, array_like=True):
    """In a spanning tree. One of a later generation replaces an earlier one, and then the lower root wins."""

    generation: int
    root: int
    parent: int

    @property
    def rank(self) -> tuple[int, int]:
        return self.generation, -self.root


class Attempt(Struct, frozen=True, array_like=True):
    """Names a check: the x that it is about, and the tree that it is made on."""

    step: int
    until: int
    beginnings: int
    rank: tuple[int, int]

    @staticmethod
    def of(plan: Plan, place: Place) -> "Attempt":
        return Attempt(plan.step, plan.until, plan.beginnings, place.rank)


class Part(Struct, frozen=True, array_like=True):
    """The flat `Sums` of one pass: of a subtree on their way up, or of all agents on their way down."""

    attempt: Attempt
    number: int
    members: bytes
    """A bit for each agent that is in them."""
    values: bytes


class Outcome(Struct, frozen=True, array_like=True):
    """Of the check that ended a step."""

    attempt: Attempt
    error: float
    missing: tuple[int, ...]


class View(Struct, frozen=True, array_like=True):
    """What an agent tells all its neighbours whenever it changes."""

    plan: Plan
    place: Place
    outcome: Outcome | None
    running: bool
    """Whether it has begun the plan's step."""
    leaving: bool
    coupling: str
    """What its problem has in common with the others', in words."""


class Note(Struct, frozen=True, array_like=True):
    version: int
    kind: int
    run: int
    incarnation: int
    peer_incarnation: int
    epoch: int
    sequence: int
    seen: int
    """The `sequence` of the receiver's newest note."""
    asks: int
    answers: int
    """A request's time in microseconds on its sender's clock, which the answer returns; else -1."""
    lacking: bool
    """Whether the sender waits for a `Part` from the receiver."""
    view: View
    part: Part | None


def is_note(payload: bytes) -> bool:
    """The kind is the third byte, as in every message between agents."""
    return payload[2:3] == bytes([NOTE_KIND])


def encode_note(note: Note) -> bytes:
    return _ENCODER.encode(note)


def decode_note(payload: bytes, run: int, count: int, rounds: int, steps: int) -> Note | None:
    """None unless it could belong to a run of this many agents, rounds in a step, and steps."""
    try:
        note = _DECODER.decode(payload) if len(payload) <= MAX_STATE_BYTES else None
    except (msgspec.DecodeError, UnicodeError):
        return None
    if note is None or (note.version, note.run) != (VERSION, run):
        return None
    plan, place, outcome = note.view.plan, note.view.place, note.view.outcome
    agents = (place.root, *plan.missing, *(outcome.missing if outcome else ()))
    counts = (place.generation, plan.beginnings, plan.stalled, plan.patience, note.sequence)
    sound = (
        0 <= plan.step <= steps
        and 0 <= plan.first <= plan.until <= rounds
        and 0 <= plan.halvings <= 100
        and all(0 <= agent < count for agent in agents)
        and all(0 <= number < 2**60 for number in counts)
        and (
            plan.rate is None or (plan.rate.scale > 0 and 0 <= plan.rate.power <= 4 and plan.rate.offset > 0)
        )
        and (note.part is None or (len(note.part.values) % 8 == 0 and 8 * len(note.part.members) < count + 8))
    )
    return note if sound else None


_ENCODER, _DECODER = msgspec.msgpack.Encoder(), msgspec.msgpack.Decoder(Note)
