"""The test that ends a run before its last round."""

from flockopt.results.spec import RunSpec


class StoppingTest:
    def __init__(self, spec: RunSpec) -> None:
        self._tolerance = spec.tolerance or -1.0
        self._last_event = max((k for k in spec.outages.moments if k < spec.rounds), default=0)
        self._calm, self._fastest = 0, 0.0

    def passes(self, row: dict[str, float], may_settle: bool) -> bool:
        """Take the next row of metrics."""
        self._fastest = max(self._fastest, row["movement"])
        # A step too small to get anywhere moves slowly from the first round on.
        slowed = row["movement"] <= max(0.1 * self._fastest, 1e-6 * self._tolerance)
        calm = may_settle and slowed and max(row["consensus_error"], row["movement"]) <= self._tolerance
        # One calm sample could be the turning point of an oscillation.
        self._calm = self._calm + 1 if calm and row["round"] > self._last_event else 0
        return self._calm >= 2
