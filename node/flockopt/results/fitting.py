"""From a learning run's x to its model."""

from collections import deque

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.surveys import Design
from flockopt.results.metrics import Snapshot
from flockopt.results.model import Model
from flockopt.results.result import Result


class ModelBuilder:
    """Follows the samples, since a lasso's zeros show in how the agents' values have lately ranged."""

    def __init__(self, design: Design) -> None:
        self._design = design
        self._ranges: deque[tuple[int, Array, Array]] = deque()
        """From each of some rounds in the last quarter of the run: the least and the greatest x."""

    def add(self, snapshot: Snapshot) -> None:
        if not self._design.lasso:
            return
        k, x = snapshot.sample.round, snapshot.sample.x[snapshot.present]
        low, high = x.min(axis=0), x.max(axis=0)
        if self._ranges and k < 1.02 * self._ranges[-1][0]:
            k, lower, higher = self._ranges.pop()
            low, high = np.minimum(low, lower), np.maximum(high, higher)
        self._ranges.append((k, low, high))
        while self._ranges[0][0] < 0.75 * k:
            self._ranges.popleft()

    def model(self, result: Result, doubts: list[str]) -> Model | None:
        """None if the run has no common answer. Of separate components, it is the largest one's."""
        design, scaling = self._design, self._design.scaling
        agents = [result.agents[id] for id in (result.components[0] if result.components else result.agents)]
        points = [agent.x for agent in agents if agent.status != "gone" and agent.x is not None]
        private = any(agent.private is not None for agent in agents)
        if result.status in ("failed", "diverged") or not result.rounds or not points or private:
            return None
        count = max(1, len(scaling.classes))
        x = np.mean(points, axis=0).reshape(count, -1)
        width = x.shape[1] - design.intercept
        weights = x[:, :width]
        if self._ranges and not result.components:
            _, lows, highs = zip(*self._ranges, strict=True)
            unsure = (np.max(highs, axis=0) - np.min(lows, axis=0)).reshape(count, -1)[:, :width]
            # The agents' mean only circles round a zero, or creeps up to it.
            weights = np.where(np.abs(weights) <= unsure, 0.0, weights)
        weights = weights / scaling.deviation
        intercept = x[:, width:].sum(axis=1) - (weights * scaling.mean).sum(axis=1)
        if not (np.isfinite(weights).all() and np.isfinite(intercept).all()):
            return None
        ended = [] if result.status in ("completed", "converged") else [f"{result.status}: {result.message}"]
        return Model(
            design.kind,  # type: ignore[arg-type]
            design.label,
            design.columns,
            design.categories,
            design.classes,
            weights if scaling.classes else weights[0],
            intercept if scaling.classes else float(intercept[0]),
            design.width,
            design.reading,
            ended + doubts,
        )
