"""One agent's side of compression: its states as codes, and its neighbours' codes as states again.

The algorithm is given its own values plus the difference between the two ends' decoded ones. Both ends know
that difference to the bit, so whatever flows along a link is opposite at its ends, and sums are kept. The
error of a decoded value is a share of its recent moves, so it dies out as they do.
"""

import functools
import math

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.requests import Request
from flockopt.arrays import Array, Mask
from flockopt.protocol.codes import Reference, code_for
from flockopt.protocol.link import Link
from flockopt.protocol.messages import NOTE, BadMessageError, Layout, Packed, State
from flockopt.protocol.references import NONE, References
from flockopt.protocol.rules import Compression


@functools.lru_cache(maxsize=64)
def coded_columns(layout: Layout) -> Mask:
    """Over the values before the notes. An array of one value may be a counter, and travels as it is."""
    sizes = np.array([math.prod(shape) for name, shape in layout if not name.endswith(NOTE)], np.int64)
    return np.repeat(sizes > 1, sizes)


def as_given(own: Array, own_decoded: Array, theirs_decoded: Array, damping: float) -> Array:
    """A neighbour's values as the algorithm is given them."""
    if damping == 1:
        return theirs_decoded + (own - own_decoded)
    return own + damping * (theirs_decoded - own_decoded)


class Compressor:
    def __init__(self, compression: Compression, reliable: bool) -> None:
        self._compression, self._code, self._reliable = compression, code_for(compression), reliable
        self._layout: Layout = ()
        self._own: dict[int, Array] = {}
        """What each neighbour was sent in the exchange under way."""
        self._unpacked: dict[int, tuple[State, Reference]] = {}

    def pack(
        self, peer: int, link: Link, exchange: int, layout: Layout, body: bytes, request: Request
    ) -> tuple[bytes, Packed]:
        """The values that travel as they are, and the code of the rest."""
        self._code = code_for(self._compression, request)
        self._layout = tuple([entry for entry in layout if not entry[0].endswith(NOTE)])
        values, coded = np.frombuffer(body, "<f8"), coded_columns(self._layout)
        self._own[peer] = own = values[: len(coded)]
        if (phase := exchange % PHASES) not in link.references:
            link.references[phase] = References(int(coded.sum()))
        references, data = link.references[phase], b""
        if references.own is None or not coded.any():
            references.send(exchange, Reference.whole(own[None, coded]))
        else:
            code = self._code.encode(own[None, coded], references.own)
            references.send(exchange, self._code.decode(code, references.own))
            body, data = own[~coded].tobytes() + body[own.nbytes :], self._code.write(code)
        return body, Packed(references.number, references.held, data)

    def unpack(self, peer: int, link: Link, message: State) -> State | None:
        """A state of the exchange under way with all of its values; None if it cannot be decoded."""
        packed, values, coded = message.packed, message.values, coded_columns(self._layout)
        references = link.references.get(message.at % PHASES)
        if packed is None or values is None or references is None:
            return None
        if packed.reference == NONE or not coded.any():
            if len(values) < len(coded) or packed.data:
                return None
            self._unpacked[peer] = (message, Reference.whole(values[None, : len(coded)][:, coded]))
            return message
        single = len(coded) - int(coded.sum())
        if (reference := references.theirs.get(packed.reference)) is None or len(values) < single:
            return None
        try:
            with np.errstate(all="ignore"):
                decoded = self._code.decode(self._code.read(packed.data, len(coded) - single), reference)
                if not np.vdot(decoded.values, decoded.values) < math.inf:
                    return None
        except BadMessageError:
            return None
        whole = np.empty(len(coded))
        whole[coded], whole[~coded] = decoded.values[0], values[:single]
        message = message._replace(values=np.concatenate((whole, values[single:])))
        self._unpacked[peer] = (message, decoded)
        return message

    def use(self, peer: int, link: Link) -> State:
        """Take the state last unpacked, and give it as the algorithm is to see it."""
        message, decoded = self._unpacked.pop(peer)
        assert message.values is not None and message.packed is not None
        references, own = link.references[message.at % PHASES], self._own[peer]
        own_decoded, values = own.copy(), message.values.copy()
        own_decoded[coded_columns(self._layout)] = references.sent[message.at].values[0]
        references.use(message.at, decoded, message.packed.reference)
        # In reliable delivery the two ends use the same exchanges.
        references.acknowledged(message.at if self._reliable else message.packed.held)
        if message.packed.noise is not None:
            values[: len(own)] += message.packed.noise(len(own))[0]
        values[: len(own)] = as_given(own, own_decoded, values[: len(own)], self._code.damping)
        return message._replace(values=values, packed=None)
