"""What it takes to follow a run and judge its end, without anyone's costs or data."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from flockopt.arrays import Mask
from flockopt.problems.coupling import Coupling, coupling_for
from flockopt.problems.resources import Resource
from flockopt.problems.surveys import Design
from flockopt.protocol.rules import Rules
from flockopt_topologies.network import Network
from flockopt_topologies.outages import Outages


@dataclass(frozen=True)
class LiveSpec:
    period_s: float | None
    steps: int | None
    record_mb: float


@dataclass(frozen=True)
class RunSpec:
    name: str
    engine: str
    ids: list[str]
    rounds: int
    seed: int
    tolerance: float | None
    sample_every: int | None
    algorithm: dict[str, Any]
    """Its name and settings, as `plain_only` leaves them."""
    shared: int
    """How many values the agents must agree on."""
    aggregative: bool
    network: Network
    outages: Outages
    rules: Rules
    warnings: list[str]
    unscaled: bool = False
    """Whether it fits a table that `standardize` could scale."""
    design: Design | None = None
    """Of a run that fits a table."""
    resources: tuple[Resource, ...] = ()
    live: LiveSpec | None = None
    """With it, `rounds` are the most in a step, and `outages` count in steps."""
    stochastic: bool = False
    estimated: bool = False
    unrepeatable: bool = False
    """These three are as in `Traits`."""

    @property
    def coupling(self) -> Coupling:
        return coupling_for(self.aggregative, self.shared, self.resources)

    def present(self, k: int, silent: Iterable[int] = ()) -> Mask:
        """Who counts in the sample after k rounds: all but the silent, and those down in the last of them."""
        present = np.ones(len(self.ids), bool)
        present[[*self.outages.absent(k - 1), *silent]] = False
        return present


def plain_only(value: Any) -> Any:
    """What a file can hold of a value: None is left out, and a Python object is only named."""
    if isinstance(value, dict):
        return {str(key): plain_only(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [plain_only(item) for item in value]
    return (
        value
        if isinstance(value, str | int | float)
        else f"<Python {getattr(value, '__name__', type(value).__name__)}>"
    )
