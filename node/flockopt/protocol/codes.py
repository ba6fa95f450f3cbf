"""Short codes for the difference between an array and a reference that both ends of a link hold.

Arrays have a row for each arc: one on a device, and all in the simulator. Decoding uses only operations that
IEEE 754 rounds in one way, so both ends get the same bits on any machine. A value is only ever held against
its own earlier changes, so no code depends on units.
"""

import abc
import math
from typing import NamedTuple

import numpy as np

from flockopt.algorithms.requests import Request, Send
from flockopt.arrays import Array, Indices, Mask, shortened
from flockopt.protocol.messages import BadMessageError
from flockopt.protocol.rules import Compression


class Reference(NamedTuple):
    """A state as it was decoded."""

    values: Array
    moves: Array
    """About how far each value has lately moved from its reference."""

    @staticmethod
    def whole(values: Array) -> "Reference":
        return Reference(values, np.zeros_like(values))


class Coded(NamedTuple):
    listed: Mask
    """The differences that travel as short floats."""
    floats: Array
    levels: Array | float = 0.0
    """The others, in whole steps."""
    step: Array | float = 0.0
    """For each row, as a share of a value's `moves`."""


class Code(abc.ABC):
    """Its bytes are a head of fixed length, and then the listed floats."""

    damping = 1.0
    """The share of each flow that mixing can bear, with values as old as this code leaves them."""
    _float_bytes = 2

    @abc.abstractmethod
    def encode(self, values: Array, reference: Reference) -> Coded: ...

    def decode(self, coded: Coded, reference: Reference) -> Reference:
        change = np.where(coded.listed, coded.floats, coded.levels * (coded.step * reference.moves))
        moves = np.maximum(np.abs(change), self._fading(coded) * reference.moves)
        return Reference(reference.values + change, moves)

    def sizes(self, coded: Coded) -> Indices:
        """Each row's bytes."""
        sizes: Indices = self._head_bytes(coded.listed.shape[1]) + self._float_bytes * coded.listed.sum(
            axis=1
        )
        return sizes

    def usual_size(self, count: int) -> int:
        return self._head_bytes(count) + self._float_bytes * self._usually_listed(count)

    def write(self, coded: Coded) -> bytes:
        """Of a single row."""
        return self._write_head(coded) + _write_floats(coded.floats[coded.listed], self._float_bytes)

    def read(self, data: bytes, count: int) -> Coded:
        if len(data) < (head := self._head_bytes(count)):
            raise BadMessageError("the code is too short")
        coded = self._read_head(data[:head], count)
        if len(data) != head + self._float_bytes * np.count_nonzero(coded.listed):
            raise BadMessageError("the code has the wrong length")
        coded.floats[coded.listed] = _read_floats(data[head:], self._float_bytes)
        return coded

    def _fading(self, coded: Coded) -> Array | float:
        """What is kept of the reference's `moves`."""
        return 0.0

    def _usually_listed(self, count: int) -> int:
        return count

    def _head_bytes(self, count: int) -> int:
        return 0

    def _write_head(self, coded: Coded) -> bytes:
        return b""

    def _read_head(self, data: bytes, count: int) -> Coded:
        return Coded(np.ones((1, count), bool), np.zeros((1, count)))


class Floats(Code):
    """Every difference as a float of 32 bits."""

    _float_bytes = 4

    def encode(self, values: Array, reference: Reference) -> Coded:
        return Coded(np.ones(values.shape, bool), shortened(values - reference.values, self._float_bytes))


class Quantizer(Code):
    """Each difference in steps of its own recent size. One out of their reach is listed, never clipped."""

    def __init__(self, bits: int) -> None:
        self._bits, self._most = bits, 2 ** (bits - 1) - 1
        self._float_bytes = 2 + (bits + 3) // 8

    def encode(self, values: Array, reference: Reference) -> Coded:
        change, count = values - reference.values, values.shape[1]
        ratios = _ratios(change, reference.moves)
        # Values that have leapt are listed, lest they make the step too coarse for the others.
        sizes = np.abs(ratios)
        sizes[sizes > math.sqrt(2**self._bits)] = 0.0
        edge = count - 1 - self._usually_listed(count)
        step = shortened(np.partition(sizes, edge, axis=1)[:, edge, None] / (self._most + 0.25), 2)
        levels = np.rint(_ratios(ratios, step))
        listed = np.abs(levels) > self._most
        levels[listed] = 0.0
        return Coded(listed, shortened(change, self._float_bytes), levels, step)

    def _fading(self, coded: Coded) -> Array | float:
        kept: Array | float = coded.step * (0.4375 * (self._most + 0.5))
        return kept

    def _usually_listed(self, count: int) -> int:
        return count >> self._bits + 1

    def _head_bytes(self, count: int) -> int:
        return 2 + -(-count * self._bits // 8)

    def _write_head(self, coded: Coded) -> bytes:
        symbols = np.where(coded.listed, 0, coded.levels + self._most + 1).astype(">u2").view(np.uint8)
        bits = np.unpackbits(symbols).reshape(-1, 16)[:, -self._bits :]
        return _write_floats(np.ravel(coded.step), 2) + np.packbits(bits).tobytes()

    def _read_head(self, data: bytes, count: int) -> Coded:
        bits = np.unpackbits(np.frombuffer(data[2:], np.uint8), count=count * self._bits)
        symbols = bits.reshape(1, count, self._bits) @ (1 << np.arange(self._bits)[::-1])
        levels = np.where(symbols == 0, 0.0, symbols - self._most - 1.0)
        return Coded(symbols == 0, np.zeros((1, count)), levels, _read_floats(data[:2], 2)[None])


class TopK(Code):
    """The differences that are largest beside their own recent size. The others wait, and grow."""

    def __init__(self, share: float) -> None:
        self._share = share
        self.damping = 2 * share / (1 + share)

    def encode(self, values: Array, reference: Reference) -> Coded:
        change = values - reference.values
        order = np.argsort(-np.abs(_ratios(change, reference.moves)), axis=1, kind="stable")
        listed = np.zeros(values.shape, bool)
        np.put_along_axis(listed, order[:, : self._usually_listed(values.shape[1])], True, axis=1)
        return Coded(listed, shortened(change, self._float_bytes))

    def _fading(self, coded: Coded) -> float:
        return 1 - self._share / 2

    def _usually_listed(self, count: int) -> int:
        return math.ceil(self._share * count)

    def _head_bytes(self, count: int) -> int:
        return min(-(-count // 8), 4 * self._usually_listed(count))

    def _has_bitmap(self, count: int) -> bool:
        return self._head_bytes(count) == -(-count // 8)

    def _write_head(self, coded: Coded) -> bytes:
        listed = coded.listed[0]
        head = np.packbits(listed) if self._has_bitmap(len(listed)) else np.flatnonzero(listed).astype("<u4")
        return head.tobytes()

    def _read_head(self, data: bytes, count: int) -> Coded:
        if self._has_bitmap(count):
            listed = np.unpackbits(np.frombuffer(data, np.uint8), count=count) > 0
        else:
            listed = np.isin(np.arange(count), np.frombuffer(data, "<u4"))
        return Coded(listed[None], np.zeros((1, count)))


def code_for(compression: Compression, request: Request | None = None) -> Code:
    """By default, for mixing."""
    mixing = not isinstance(request, Send)
    if compression.kind == "float32" or (isinstance(request, Send) and request.precise):
        return Floats()
    if compression.kind == "quantize":
        return Quantizer(compression.bits)
    # Old values make a method swing unless its flows are damped, and those of `send` are not ours to damp.
    return TopK(compression.share) if mixing else Quantizer(bits_for(compression.share))


def bits_for(share: float) -> int:
    """Of the quantizer that stands in for top-k."""
    return max(4, round(16 * share))


def _ratios(parts: Array, wholes: Array) -> Array:
    """Nothing of nothing is nothing."""
    with np.errstate(all="ignore"):
        return np.where(parts == 0, 0.0, parts / wholes)


def _write_floats(floats: Array, size: int) -> bytes:
    return floats.astype("<f8").view(np.uint8).reshape(-1, 8)[:, -size:].tobytes()


def _read_floats(data: bytes, size: int) -> Array:
    padded = np.zeros((len(data) // size, 8), np.uint8)
    padded[:, -size:] = np.frombuffer(data, np.uint8).reshape(-1, size)
    return padded.view("<f8")[:, 0]
