"""The test that ends a run before its last round."""

import numpy as np

from flockopt.results.metrics import Snapshot
from flockopt.results.optimality import residuals
from flockopt.results.spec import RunSpec


class StoppingTest:
    def __init__(self, spec: RunSpec) -> None:
        self._tolerance, self._coupling = None if spec.estimated else spec.tolerance, spec.coupling
        self._last_event = max((k for k in spec.outages.moments if k < spec.rounds), default=0)

    def passes(self, snapshot: Snapshot) -> bool:
        """Standing still is not enough: the optimality conditions must hold, with nobody yet to go."""
        if self._tolerance is None or snapshot.sample.round <= self._last_event or snapshot.counted_on:
            return False
        with np.errstate(all="ignore"):
            found = residuals(snapshot.sample, snapshot.present, self._coupling)
        return found is not None and found.error <= self._tolerance
