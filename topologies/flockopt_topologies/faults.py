"""Seeded link faults. What befalls a message is a pure function of the seed, its arc and its number."""

from dataclasses import dataclass, fields

import numpy as np

from flockopt_topologies.basics import Floats, Indices, Mask
from flockopt_topologies.draws import Purpose, normal, streams, uniform

PRESETS: dict[str, dict[str, float]] = {
    "wifi-good": {"loss": 0.005, "delay_ms": 3, "jitter_ms": 1, "rate_kbit": 30_000},
    "wifi-congested": {
        "loss": 0.1,
        "burst": 4,
        "delay_ms": 25,
        "jitter_ms": 20,
        "duplicate": 0.01,
        "reorder": 0.02,
        "rate_kbit": 2_000,
    },
    "cellular": {
        "loss": 0.02,
        "burst": 3,
        "delay_ms": 45,
        "jitter_ms": 15,
        "reorder": 0.01,
        "rate_kbit": 5_000,
    },
}


@dataclass(frozen=True)
class Quality:
    """How each arc behaves: every field has one entry per arc, and 0 turns its fault off."""

    loss: Floats
    burst: Floats
    delay_ms: Floats
    jitter_ms: Floats
    duplicate: Floats
    reorder: Floats
    rate_kbit: Floats
    noise: Floats

    @property
    def perfect(self) -> bool:
        return not any(column.any() for column in vars(self).values())

    def only(self, kept: Indices) -> "Quality":
        return Quality(**{name: column[kept] for name, column in vars(self).items()})

    def latest_ms(self, size: int) -> Floats:
        """The longest that a message of this many bytes can take on each arc."""
        travel = self.delay_ms + self.jitter_ms
        return travel + (self.reorder > 0) * _held_back_ms(self.delay_ms) + self.sending_ms(size)

    def sending_ms(self, size: Indices | int) -> Floats:
        return np.divide(8.0 * size, self.rate_kbit, out=np.zeros_like(self.loss), where=self.rate_kbit > 0)


QUALITY_KEYS = tuple(column.name for column in fields(Quality))


def _held_back_ms(delay_ms: Floats) -> Floats:
    return np.maximum(2.0 * delay_ms, 5.0)


class Loss:
    """Gilbert and Elliott's two-state chain: mean loss `loss`, in bursts of mean length `burst`.

    Independent loss already has bursts of 1 / (1 - loss), so a shorter `burst` means independent loss.
    """

    def __init__(self, arcs: Indices, quality: Quality, seed: int, purpose: Purpose = Purpose.LOSS) -> None:
        self._streams = streams(seed, purpose, arcs)
        self._loss = quality.loss
        self._bursty = quality.burst * (1.0 - quality.loss) > 1.0
        recover = 1.0 / np.where(self._bursty, quality.burst, 1.0)
        self._enter = recover * quality.loss / np.where(self._bursty, 1.0 - quality.loss, 1.0)
        self._stay = 1.0 - recover
        # Chains started this far apart have merged, but for a chance of 1e-17.
        self._memory = int(40 * quality.burst[self._bursty].max(initial=0))
        self._step = -1
        self._bad = np.zeros(len(arcs), bool)

    def lost(self, step: int, message: int) -> Mask:
        """Bursts advance with `step`; independent losses are drawn for each `message`."""
        independent: Mask = uniform(self._streams, 2 * message) < self._loss
        return np.where(self._bursty, self._chain(step), independent) if self._memory else independent

    def _chain(self, step: int) -> Mask:
        if self._step < 0 or not 0 <= step - self._step <= self._memory:
            self._step = max(0, step - self._memory)
            self._bad = uniform(self._streams, 2 * self._step + 1) < self._loss
        while self._step < step:
            self._step += 1
            draws = uniform(self._streams, 2 * self._step + 1)
            self._bad = draws < np.where(self._bad, self._stay, self._enter)
        return self._bad


class Faults:
    """Everything that can happen to the messages on a list of arcs."""

    def __init__(self, arcs: Indices, quality: Quality, seed: int) -> None:
        self.quality = quality
        self.loss = Loss(arcs, quality, seed)
        self.slow = bool(quality.latest_ms(1).any())
        self.noisy, self.duplicating = bool(quality.noise.any()), bool(quality.duplicate.any())
        self._jitter, self._duplicate, self._reorder, self._noise = (
            streams(seed, purpose, arcs)
            for purpose in (Purpose.JITTER, Purpose.DUPLICATE, Purpose.REORDER, Purpose.NOISE)
        )

    def travel_ms(self, message: int) -> Floats:
        """The delay, plus or minus the jitter, plus the time for which a reordered message is held back."""
        quality = self.quality
        travel = quality.delay_ms
        if quality.jitter_ms.any():
            travel = np.maximum(
                travel + quality.jitter_ms * (2.0 * uniform(self._jitter, message) - 1.0), 0.0
            )
        if quality.reorder.any():
            travel = travel + (uniform(self._reorder, message) < quality.reorder) * _held_back_ms(
                quality.delay_ms
            )
        return travel

    def duplicated(self, message: int) -> Mask:
        return uniform(self._duplicate, message) < self.quality.duplicate

    def noise(self, message: int, size: int) -> Floats:
        return self.quality.noise[:, None] * normal(self._noise, message, size)
