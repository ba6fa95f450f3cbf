"""Link faults for one incoming arc of a real agent, drawn just as the simulator draws them.

They act where a message arrives. So in best-effort delivery the receiver knows of a loss at once,
and a run loses the same messages as the simulator whatever the machine's timing.
"""

from functools import partial

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.arrays import Indices, Mask
from flockopt.protocol.messages import HEADER_BYTES, Control, Kind, State, values_before_notes
from flockopt.protocol.references import PATIENCE, is_bulky
from flockopt.protocol.rules import Rules
from flockopt_topologies.draws import Purpose
from flockopt_topologies.faults import Faults, Loss, Quality

_SIDE_MESSAGES = 2**40
"""Where the numbers of resent states and control messages begin, clear of the exchanges'."""


def undelivered(
    faults: Faults, exchange: int, size: Indices | int, rules: Rules, reference: Indices | int | None = None
) -> Mask:
    """The arcs on which an exchange's state is lost, or in best-effort delivery comes too late.

    `size` is the bytes of its values, and `reference` that of a compressed state.
    """
    lost = faults.loss.lost(exchange // PHASES, exchange)
    if rules.reliable or not faults.slow:
        return lost
    travel_ms = faults.travel_ms(exchange) + faults.quality.sending_ms(size + HEADER_BYTES)
    deadlines = 1 if reference is None else np.where(is_bulky(exchange, reference), PATIENCE, 1)
    return lost | (travel_ms > 1000 * rules.deadline_s * deadlines)


class EmulatedArc:
    def __init__(
        self, arc: Indices, quality: Quality, seed: int, rules: Rules, pauses: dict[int, float]
    ) -> None:
        """`pauses` maps a round to the seconds for which the arc drops everything on reaching it."""
        self._faults = Faults(arc, quality, seed)
        self._side_loss = Loss(arc, quality, seed, Purpose.RETRY_LOSS)
        self._rules, self._pauses = rules, dict(pauses)
        self._seconds_per_byte = float(quality.sending_ms(1)[0]) / 1000
        self._side_messages = 0
        self._paused_until = self._busy_until = -np.inf

    def arrivals(self, message: State | Control, now: float) -> list[tuple[float, State | Control]]:
        """After how many seconds the message arrives, once for each copy."""
        faults = self._faults
        values = len(message.values) if isinstance(message, State) and message.values is not None else 0
        packed = message.packed if isinstance(message, State) else None
        size = packed.size if packed else 8 * values
        for start in [
            start for start in self._pauses if start * PHASES <= message.at and isinstance(message, State)
        ]:
            self._paused_until = now + self._pauses.pop(start)
        if message.kind == Kind.HEARTBEAT:
            # Spared, so that bad luck never passes for a death. One that jumps a queue proves no loss.
            heartbeat = message._replace(at=-1) if now < self._busy_until else message
            return [(float(faults.quality.delay_ms[0] + faults.quality.jitter_ms[0]) / 1000, heartbeat)]
        if message.kind == Kind.STATE:
            number = message.at
            lost = undelivered(faults, number, size, self._rules, packed.reference if packed else None)[0]
        else:
            self._side_messages += 1
            number = _SIDE_MESSAGES + self._side_messages
            lost = self._side_loss.lost(self._side_messages, number)[0]
        if lost or now < self._paused_until:
            if self._rules.reliable or self._rules.realtime or not isinstance(message, State):
                return []
            return [(0.0, message._replace(values=None))]
        if isinstance(message, State) and packed and faults.noisy:
            message = message._replace(packed=packed._replace(noise=partial(faults.noise, message.at)))
        elif isinstance(message, State) and message.values is not None and faults.noisy:
            noisy = min(values, values_before_notes(message))
            noise = np.pad(faults.noise(message.at, noisy)[0], (0, values - noisy))
            message = message._replace(values=message.values + noise)
        self._busy_until = max(now, self._busy_until) + self._seconds_per_byte * (size + HEADER_BYTES)
        delay = self._busy_until - now + float(faults.travel_ms(number)[0]) / 1000
        return [(delay, message)] * (2 if faults.duplicating and faults.duplicated(number)[0] else 1)
