"""One agent's arithmetic of mixing: flows from the neighbours heard, less the flows taken back."""

import math
from collections.abc import Iterable

import numpy as np

from flockopt.algorithms.requests import Mix
from flockopt.arrays import Array
from flockopt.errors import FlockoptError
from flockopt.protocol.ledger import Ledger
from flockopt.protocol.messages import FLOAT64, Layout, State, require_sendable
from flockopt.protocol.rules import Compensation


class Mixer:
    """The arrays of an exchange travel and are mixed as one flat vector."""

    def __init__(self, conserved: Iterable[str], compensation: Compensation) -> None:
        self.layouts: dict[int, Layout] = {}
        """For each of a round's exchanges that mixes."""
        self.sizes: dict[int, int] = {}
        self._conserved = set(conserved)
        self._compensation = compensation
        self._parts: dict[int, list[tuple[slice, tuple[int, ...]]]] = {}
        self._owed: dict[int, Array] = {}
        self._own: Array = np.zeros(0)

    def load(self, phase: int, arrays: Mix) -> tuple[Layout, bytes]:
        """Keep our own arrays for the exchange, and give them as a state carries them."""
        layout = tuple([(name, array.shape[1:]) for name, array in arrays.items()])
        if phase not in self.layouts:
            self._learn(phase, layout)
        elif layout != self.layouts[phase]:
            raise FlockoptError("the algorithm must mix the same names and shapes in every round")
        self._own = own = np.concatenate([*arrays.values()], axis=None, dtype=FLOAT64)
        require_sendable(own)
        return layout, own.tobytes()

    def mix(
        self, exchange: int, phase: int, heard: list[tuple[int, Ledger, float, State]], missing: float
    ) -> list[Array]:
        """`heard` comes in id order, so that the order of arrival changes no bit."""
        own = self._own
        mixed = own * (1.0 - missing) if self._compensation == "none" else own.copy()
        for _, ledger, weight, message in heard:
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

    def _learn(self, phase: int, layout: Layout) -> None:
        parts, start = [], 0
        for _, shape in layout:
            parts.append((slice(start, start := start + math.prod(shape)), (1, *shape)))
        self.layouts[phase], self.sizes[phase], self._parts[phase] = layout, start, parts
