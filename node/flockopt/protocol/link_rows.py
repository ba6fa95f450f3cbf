"""One agent's side of `send`: a message of its own for each link, and the neighbours' rows in return."""

import math
from collections.abc import Sequence

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.requests import Received, Send
from flockopt.errors import FlockoptError
from flockopt.protocol.messages import NOTE, Layout, State, require_sendable, size_of


class LinkRows:
    def __init__(self, neighbours: Sequence[int]) -> None:
        self._rows = {peer: row for row, peer in enumerate(neighbours)}
        self._fresh = np.zeros(len(neighbours), bool)
        self._layouts: dict[int, tuple[Layout, Layout]] = {}
        """For each of a round's exchanges that sends: the arrays, and the notes that may follow them."""
        self._request = Send({})

    @property
    def in_use(self) -> bool:
        return bool(self._layouts)

    def sends_in(self, phase: int) -> bool:
        return phase in self._layouts

    def load(self, phase: int, request: Send) -> None:
        layouts = (
            tuple([(name, array.shape[1:]) for name, array in request.arrays.items()]),
            tuple([(name + NOTE, array.shape[1:]) for name, (array, _) in request.notes.items()]),
        )
        if self._layouts.setdefault(phase, layouts) != layouts:
            raise FlockoptError("the algorithm must send the same names and shapes in every round")
        self._request = request

    def body(self, phase: int, peer: int) -> tuple[Layout, bytes]:
        row, (layout, notes) = self._rows[peer], self._layouts[phase]
        parts = [array[row] for array in self._request.arrays.values()]
        for entry, (array, going) in zip(notes, self._request.notes.values(), strict=True):
            if going[row]:
                layout += (entry,)
                parts.append(array[0])
        values = np.concatenate(parts, axis=None, dtype="<f8")
        require_sendable(values)
        return layout, values.tobytes()

    def fits(self, message: State) -> bool:
        assert message.values is not None
        arrays, notes = self._layouts[message.at % PHASES]
        if type(message.layout) is not tuple or message.layout[: len(arrays)] != arrays:
            return False
        given = message.layout[len(arrays) :]
        known = tuple([note for note in notes if note in given])
        return given == known and len(message.values) == size_of(arrays + known)

    def received(self, phase: int, heard: dict[int, State]) -> Received:
        count, (layout, possible) = len(self._rows), self._layouts[phase]
        arrays = {name: np.zeros((count, *shape)) for name, shape in layout}
        arrived = np.zeros(count, bool)
        notes = {name: np.zeros(count, bool) for name, _ in possible}
        noted: dict[str, list[np.ndarray]] = {name: [] for name in notes}
        for peer, message in heard.items():
            assert message.values is not None
            row, start = self._rows[peer], 0
            arrived[row] = True
            for name, shape in layout + tuple([note for note in possible if note in message.layout]):
                values = message.values[start : (start := start + math.prod(shape))]
                if name in arrays:
                    arrays[name][row] = values.reshape(shape)
                else:
                    notes[name][row] = True
                    noted[name].append(values)
        fresh, self._fresh = self._fresh, np.zeros(count, bool)
        stacked = {
            name.removesuffix(NOTE): (np.array(noted[name]).reshape(-1, *shape), notes[name])
            for name, shape in possible
        }
        return Received(arrays, arrived, fresh, stacked)

    def start_afresh(self, peer: int) -> None:
        self._fresh[self._rows[peer]] = True
