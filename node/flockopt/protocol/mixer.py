"""One agent's arithmetic of mixing: flows from the neighbours heard, less the flows taken back."""

import math
from collections.abc import Iterable

import numpy as np

from flockopt.algorithms.base import Mix
from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.protocol.ledger import Ledger
from flockopt.protocol.messages import MAX_STATE_BYTES, Layout, State, size_of
from flockopt.protocol.rules import Compensation


class NotFiniteError(ArithmeticError):
    """Our own arrays hold a value that no neighbour would accept."""


class Mixer:
    """The arrays of an exchange travel and are mixed as one flat vector."""

    def __init__(self, conserved: Iterable[str], compensation: Compensation) -> None:
        self.layouts: list[Layout] = []
        """For each of a round's exchanges."""
        self.sizes: list[int] = []
        self._conserved = set(conserved)
        self._compensation = compensation
        self._parts: list[list[tuple[slice, tuple[int, ...]]]] = []
        self._owed: dict[int, Array] = {}
        self._own: Array = np.zeros(0)
        self._all_phases_known = False

    def load(self, phase: int, arrays: Mix) -> tuple[Layout, bytes]:
        """Keep our own arrays for the exchange, and give them as a state carries them."""
        layout = tuple([(name, array.shape[1:]) for name, array in arrays.items()])
        if phase == len(self.layouts):
            self._learn(layout)
        elif layout != self.layouts[phase]:
            raise FlockoptError("the algorithm must mix the same names and shapes in every round")
        else:
            self._all_phases_known = True
        self._own = own = np.concatenate([*arrays.values()], axis=None, dtype="<f8")
        if not own.dot(own) < math.inf:
            raise NotFiniteError
        return layout, own.tobytes()

    def fits(self, message: State) -> bool:
        """Whether a state has its exchange's names and shapes, as far as we know them yet."""
        phase = message.at % PHASES
        if message.values is None or (message.layout == () and not len(message.values)):
            return True
        if phase >= len(self.layouts):
            return not self._all_phases_known
        return message.layout == self.layouts[phase] and len(message.values) == self.sizes[phase]

    def mix(
        self, exchange: int, phase: int, heard: list[tuple[Ledger, float, State]], missing: float
    ) -> list[Array]:
        """`heard` comes in id order, so that the order of arrival changes no bit."""
        own = self._own
        mixed = own * (1.0 - missing) if self._compensation == "none" else own.copy()
        for ledger, weight, message in heard:
            assert message.values is not None
            flow = message.values - own if weight else np.zeros_like(own)
            flow *= weight
            mixed += flow
            if (one_sided := ledger.settle(message.used, message.agreed)) is not None:
                self._take_back(*one_sided)
            ledger.apply(exchange, phase, flow)
        if self._owed and phase in self._owed:
            mixed -= self._owed.pop(phase)
        return [mixed[part].reshape(shape) for part, shape in self._parts[phase]]

    def close(self, ledger: Ledger) -> None:
        """Take back all that the conserved arrays ever exchanged on this link."""
        for phase, total in ledger.close().items():
            for (name, _), (part, _) in zip(self.layouts[phase], self._parts[phase], strict=True):
                if name not in self._conserved:
                    total[part] = 0.0
            self._take_back(phase, total)

    def forget_debts(self) -> None:
        self._owed.clear()

    def _take_back(self, phase: int, flow: Array) -> None:
        if self._compensation == "ledger":
            self._owed[phase] = self._owed.get(phase, 0.0) + flow

    def _learn(self, layout: Layout) -> None:
        if 8 * size_of(layout) > MAX_STATE_BYTES:
            raise FlockoptError(
                f"a state of {8 * size_of(layout):,} bytes is over the limit of {MAX_STATE_BYTES:,}"
            )
        parts, start = [], 0
        for _, shape in layout:
            parts.append((slice(start, start := start + math.prod(shape)), (1, *shape)))
        self.layouts.append(layout)
        self.sizes.append(start)
        self._parts.append(parts)
