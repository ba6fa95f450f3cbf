"""All arcs' compression: the same references as each agent's `Compressor` keeps, with a row for each arc."""

import math

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.requests import Request, Send
from flockopt.arrays import Array, Indices, Mask
from flockopt.protocol.codes import Reference, code_for
from flockopt.protocol.compressor import as_given, coded_columns
from flockopt.protocol.messages import LEAST_DEFLATED, NOTE, Encoder, Layout, Packed, deflated
from flockopt.protocol.references import NONE, window
from flockopt.protocol.rules import Compression
from flockopt.simulation.link_rows import BatchLinkRows
from flockopt_topologies.network import Network


class _States:
    """One decoded state for each arc."""

    def __init__(self, arcs: int, count: int) -> None:
        self.states = Reference(np.zeros((arcs, count)), np.zeros((arcs, count)))
        self.number = np.full(arcs, NONE)

    def put(self, arcs: Mask, states: Reference, number: Indices | int) -> None:
        for kept, new in zip(self.states, states, strict=True):
            np.copyto(kept, new, where=arcs[:, None])
        np.copyto(self.number, number, where=arcs)


class _References:
    """Only the last state that a receiver used can be acknowledged, so no other needs to be kept."""

    def __init__(self, arcs: int, count: int) -> None:
        self.own, self.held = _States(arcs, count), _States(arcs, count)
        self.window = window(count)
        self.sent_since = np.zeros(arcs, np.int64)
        """How many states have followed the held one."""


class BatchCompressor:
    def __init__(
        self, network: Network, rows: BatchLinkRows, compression: Compression, reliable: bool
    ) -> None:
        self._compression, self._reliable, self._rows = compression, reliable, rows
        self._senders, self._receivers = network.arcs.T
        self._opposite = np.roll(np.arange(len(network.arcs)), len(network.arcs) // 2)
        self._references: dict[int, _References] = {}
        self._encoder = Encoder()

    def pack(self, exchange: int, request: Request, sending: Mask) -> tuple[Indices, Indices, Indices]:
        """Each arc's bytes of values, its bytes in all, and its reference's exchange."""
        self._exchange, self._code = exchange, code_for(self._compression, request)
        arrays = request.arrays if isinstance(request, Send) else request
        rows = self._rows.sent_on_arc if isinstance(request, Send) else self._senders
        layout = tuple([(name, array.shape[1:]) for name, array in arrays.items()])
        flat = [array.reshape(len(array), math.prod(array.shape[1:]))[rows] for array in arrays.values()]
        self._values = values = np.concatenate(flat, axis=1, dtype=float)
        self._coded = coded = coded_columns(layout)
        if (phase := exchange % PHASES) not in self._references:
            self._references[phase] = _References(len(rows), int(coded.sum()))
        references, part = self._references[phase], values[:, coded]
        references.sent_since += sending
        whole, code_sizes = references.own.number == NONE, np.zeros(len(rows), np.int64)
        self._decoded = Reference.whole(part)
        if part.size:
            code = self._code.encode(part, references.own.states)
            self._decoded, code_sizes = (
                self._code.decode(code, references.own.states),
                self._code.sizes(code) * ~whole,
            )
            self._decoded.values[whole], self._decoded.moves[whole] = part[whole], 0.0
        # The header is that of a typical arc: its numbers differ from the others' by a few rounds.
        typical = int(code_sizes.max(initial=0))
        header = self._header_bytes(layout, typical)
        headers, plain = np.full(len(rows), header), 8 * (len(coded) - part.shape[1] * ~whole)
        notes = request.notes if isinstance(request, Send) else {}
        for name, (array, going) in notes.items():
            plain += 8 * array[0].size * going[rows]
            noted = self._header_bytes((*layout, (name + NOTE, array.shape[1:])), typical)
            headers += (noted - header) * going[rows]
        for arc in np.flatnonzero(sending & (plain >= LEAST_DEFLATED)).tolist():
            parts = [array[self._senders[arc]] for array, going in notes.values() if going[rows[arc]]]
            body = np.concatenate([values[arc, ~coded | whole[arc]], *parts], axis=None, dtype="<f8")
            plain[arc] = len(deflated(body.tobytes()) or body.tobytes())
        return plain + code_sizes, plain + code_sizes + headers, references.own.number.copy()

    def errors(self, used: Mask, noise: Array | None) -> Array:
        """Take the states that are used. Returns by how much the algorithm is to see each value off."""
        references, opposite = self._references[self._exchange % PHASES], self._opposite
        held = references.held
        if self._reliable:
            references.own.put(used[opposite], self._decoded, self._exchange)
        else:
            known = used[opposite] & (held.number != NONE) & (references.sent_since < references.window)
            references.own.put(known, held.states, held.number)
            held.put(used, self._decoded, self._exchange)
            references.sent_since[used] = 0
        decoded = self._values.copy()
        decoded[:, self._coded] = self._decoded.values
        theirs = decoded if noise is None else decoded + noise
        return as_given(self._values[opposite], decoded[opposite], theirs, self._code.damping) - self._values

    def forget(self, arcs: Indices | Mask) -> None:
        """These arcs' receivers begin their links afresh."""
        for references in self._references.values():
            outgoing = self._opposite[arcs]
            references.own.number[outgoing] = references.held.number[outgoing] = NONE
            references.held.number[arcs] = NONE

    def _header_bytes(self, layout: Layout, code_bytes: int) -> int:
        at = self._exchange
        header, packed = (0, 2**31, 1, 1, 0, at, at, at), Packed(at, at, bytes(code_bytes))
        return len(self._encoder.packed_state(header, layout, b"", 0, packed)) - code_bytes
