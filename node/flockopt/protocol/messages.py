"""The two messages that neighbours exchange, and their bytes. docs/protocol.md is the specification."""

import enum
import math
import zlib
from collections.abc import Callable
from typing import Annotated, Any, Literal, NamedTuple

import msgpack
import msgspec
import numpy as np

from flockopt.algorithms.guard import MOST_HALVINGS
from flockopt.arrays import Array
from flockopt.errors import FlockoptError

VERSION = 1
MAX_STATE_BYTES = 32_000_000
HEADER_BYTES = 80
"""About what a message takes beyond its values, topic included."""

LEAST_DEFLATED = 128
FLOAT64 = np.dtype("<f8")

Layout = tuple[tuple[str, tuple[int, ...]], ...]
"""The name and shape of each array, in the order of their values."""


HELD = 0
"""The stamp of a heartbeat whose sender waits for a neighbour that is rounds behind."""
NOTE = "?"
"""Ends the name of an array that a state carries only now and then."""


class NotFiniteError(ArithmeticError):
    """Our own arrays hold a value that no neighbour would accept."""


class BadMessageError(ValueError):
    pass


class Kind(enum.IntEnum):
    STATE = 0
    RESENT = 1
    HEARTBEAT = 2
    PROBE = 3
    """Tell me how far you are."""
    ANSWER = 4
    ASK = 5
    """Send exchange `at` again."""


class Packed(NamedTuple):
    """What a state has besides on a link that compresses."""

    reference: int
    """The exchange of the sender's state from which `data` gives the difference; -1 if this one is whole."""
    held: int
    """The exchange of the receiver's last state that the sender used, of those with this place in a round."""
    data: bytes
    size: int = 0
    """The bytes that the code and the values took on the way."""
    noise: Callable[[int], Array] | None = None
    """Emulation's, for so many values. It is added after decoding, and never to a reference."""


class State(NamedTuple):
    kind: int
    run: int
    incarnation: int
    peer_incarnation: int
    epoch: int
    at: int
    used: int
    """The last exchange in which the sender used the receiver's message."""
    agreed: int
    """The last exchange that the sender knows both of them applied."""
    layout: Layout
    values: Array | None
    """None marks a message that emulation has lost."""
    halvings: int = 0
    """Of the sender's chosen step. It travels only when above 0."""
    packed: Packed | None = None
    """With it, `values` has only those that are not coded. They end with the notes, as always."""


class Control(NamedTuple):
    kind: int
    run: int
    incarnation: int
    peer_incarnation: int
    epoch: int
    at: int
    """The last exchange that the sender has begun."""
    first: int
    """The exchange from which the sender takes part in this epoch; -1 if it does not yet."""
    stamp: int
    """A request's time in microseconds on its sender's clock, which the answer returns; else -1."""


class Encoder:
    def __init__(self) -> None:
        self._pack = msgspec.msgpack.Encoder().encode

    def state(self, header: tuple[int, ...], layout: Layout, values: bytes, halvings: int = 0) -> bytes:
        fields = (VERSION, *header, layout, values)
        return self._pack((*fields, halvings) if halvings else fields)

    def packed_state(
        self, header: tuple[int, ...], layout: Layout, values: bytes, halvings: int, packed: Packed
    ) -> bytes:
        shorter = deflated(values)
        fields = (layout, (shorter,) if shorter else values, halvings, *packed[:3])
        return self._pack((VERSION, *header, *fields))


def deflated(values: bytes) -> bytes | None:
    """The same floats in fewer bytes, if that can be done. Bytes of like significance are put together."""
    if len(values) < LEAST_DEFLATED:
        return None
    deflater = zlib.compressobj(strategy=zlib.Z_RLE)
    planes = np.frombuffer(values, np.uint8).reshape(-1, 8).T
    blocks = [deflater.compress(plane.tobytes()) + deflater.flush(zlib.Z_BLOCK) for plane in planes]
    shorter = b"".join(blocks) + deflater.flush()
    return shorter if len(shorter) + 1 < len(values) else None


def _inflated(data: bytes) -> bytes:
    inflater = zlib.decompressobj()
    try:
        planes = inflater.decompress(data, MAX_STATE_BYTES + 1)
    except zlib.error:
        raise BadMessageError("the values are not deflated") from None
    if not inflater.eof or len(planes) % 8:
        raise BadMessageError("the deflated values are cut short or too many")
    return np.frombuffer(planes, np.uint8).reshape(8, -1).T.tobytes()


def encode_control(control: Control) -> bytes:
    return bytes(msgpack.packb((VERSION, *control)))


def as_resent(payload: bytes) -> bytes:
    """The kind is the third byte, after the array's marker and the version."""
    return payload[:2] + bytes([Kind.RESENT]) + payload[3:]


def is_resent(payload: bytes) -> bool:
    return payload[2] == Kind.RESENT


def size_of(layout: Layout) -> int:
    return sum(math.prod(shape) for _, shape in layout)


def values_before_notes(state: State) -> int:
    """A state that came before we knew its exchange's layout may have any, and is rejected later."""
    try:
        return max(0, int(size_of(tuple([entry for entry in state.layout if not entry[0].endswith(NOTE)]))))
    except (TypeError, ValueError, AttributeError, IndexError, OverflowError):
        return 0


def require_sendable(values: Array) -> None:
    if not values.dot(values) < math.inf:
        raise NotFiniteError
    if values.nbytes > MAX_STATE_BYTES:
        raise FlockoptError(f"a state of {values.nbytes:,} bytes is over the limit of {MAX_STATE_BYTES:,}")


_Number = Annotated[int, msgspec.Meta(ge=-1, lt=2**60)]
_Shape = Annotated[tuple[int, ...], msgspec.Meta(max_length=64)]
_Entry = tuple[Annotated[str, msgspec.Meta(max_length=64)], _Shape]
_Layout = Annotated[tuple[_Entry, ...], msgspec.Meta(max_length=64)]
_ELEVEN_FIELDS = b"\x9b"
_decode_usual = msgspec.msgpack.Decoder(
    tuple[
        Literal[1],
        Literal[0, 1],
        _Number,
        _Number,
        _Number,
        _Number,
        _Number,
        _Number,
        _Number,
        _Layout,
        bytes,
    ]
).decode


def decode(payload: bytes) -> State | Control:
    """A short state with no optional field is most of a run's traffic, and msgspec checks it as it reads."""
    if payload[:1] == _ELEVEN_FIELDS and len(payload) < 16_384:
        try:
            fields = _decode_usual(payload)
            values = np.frombuffer(fields[10], FLOAT64)
        except (ValueError, msgspec.DecodeError):
            return _decode_any(payload)
        if values.dot(values) < math.inf:
            return tuple.__new__(State, (*fields[1:10], values, 0, None))
    return _decode_any(payload)


def _decode_any(payload: bytes) -> State | Control:
    if len(payload) > MAX_STATE_BYTES + 4096:
        raise BadMessageError("too large")
    try:
        fields = msgpack.unpackb(payload, use_list=False, max_array_len=64, max_map_len=0, max_str_len=256)
    except (ValueError, TypeError, msgpack.UnpackException):
        raise BadMessageError("not msgpack") from None
    if type(fields) is not tuple or len(fields) not in (9, 11, 12, 15) or fields[0] != VERSION:
        raise BadMessageError("not a message of this version")
    numbers = fields[1:9]
    if set(map(type, numbers)) != {int} or min(numbers) < -1 or max(numbers) >= 2**60:
        raise BadMessageError("a header field is not a whole number in range")
    if len(fields) == 9 and 2 <= fields[1] <= 5:
        return Control._make(numbers)
    if len(fields) == 15:
        return _packed_state(fields)
    if len(fields) == 9 or fields[1] not in (0, 1) or type(fields[10]) is not bytes or len(fields[10]) % 8:
        raise BadMessageError("not a state")
    values = np.frombuffer(fields[10], "<f8")
    if not values.dot(values) < math.inf:
        raise BadMessageError("a value is not finite")
    if len(fields) == 11:
        return State._make((*numbers, fields[9], values, 0, None))
    if type(fields[11]) is not int or not 0 < fields[11] <= MOST_HALVINGS:
        raise BadMessageError("the halvings are not a whole number in range")
    return State._make((*numbers, fields[9], values, fields[11], None))


def _packed_state(fields: tuple[Any, ...]) -> State:
    layout, body, halvings, reference, held, data = fields[9:]
    shortened = type(body) is tuple and len(body) == 1
    body = body[0] if shortened else body
    if (
        fields[1] not in (0, 1)
        or [*map(type, (body, data, halvings, reference, held))] != [bytes] * 2 + [int] * 3
    ):
        raise BadMessageError("not a compressed state")
    if not (
        0 <= halvings <= MOST_HALVINGS and -1 <= min(reference, held) <= max(reference, held) < fields[6]
    ):
        raise BadMessageError("a number of a compressed state is out of range")
    if (reference < 0 and data) or (len(body) % 8 and not shortened):
        raise BadMessageError("a compressed state has stray bytes")
    values = np.frombuffer(_inflated(body) if shortened else body, "<f8")
    if not values.dot(values) < math.inf:
        raise BadMessageError("a value is not finite")
    packed = Packed(reference, held, data, len(body) + len(data))
    return State._make((*fields[1:9], layout, values, halvings, packed))
