"""What a run comes to."""

import json
import math
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, Literal

import numpy as np

from flockopt.arrays import Array
from flockopt.results.link_record import LinkRecord
from flockopt.results.model import Model
from flockopt.results.resource_use import ResourceResult
from flockopt.results.steps import Steps

FORMAT = 1
Status = Literal["completed", "converged", "degraded", "diverged", "interrupted", "failed"]
EXIT_STATUS = {"completed": 0, "converged": 0, "failed": 1, "diverged": 1, "degraded": 3, "interrupted": 130}
_ARRAYS = ("x", "private", "average", "aggregate")
_BESIDE_JSON = ("folder", "metrics", "trajectory", "devices", "links", "model", "steps")


@dataclass
class AgentResult:
    status: Literal["finished", "stopped", "gone"]
    x: Array | None = None
    private: Array | None = None
    average: Array | None = None
    """The step-weighted running average of x, if it was asked for."""
    aggregate: Array | None = None
    """The agent's estimate of u, in an aggregative problem."""
    device: dict[str, Any] | None = None
    """Over MQTT: its process id, restarts, traffic, and seconds spent computing and waiting."""
    prices: dict[str, Array] | None = None
    """The agent's own view of them, where resources are shared."""


@dataclass
class Result:
    """result.json, and from `folder` to `links` the run folder's other files, as arrays."""

    status: Status
    message: str
    rounds: int
    objective: float | None
    consensus_error: float | None
    seconds: float
    rounds_per_second: float
    messages: dict[str, int]
    agents: dict[str, AgentResult]
    name: str = ""
    engine: str = ""
    algorithm: dict[str, Any] = field(default_factory=dict)
    seed: int = 0
    optimum: float | None = None
    gap: float | None = None
    distance: float | None = None
    violation: float | None = None
    window: int | None = None
    missing: list[str] = field(default_factory=list)
    components: list[list[str]] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    versions: dict[str, str] = field(default_factory=dict)

    folder: Path | None = None
    metrics: dict[str, Array] = field(default_factory=dict, repr=False)
    trajectory: dict[str, Array] = field(default_factory=dict, repr=False)
    devices: dict[str, dict[str, Array]] = field(default_factory=dict, repr=False)
    links: LinkRecord | None = field(default=None, repr=False)

    residuals: dict[str, float] | None = None
    """How far the optimality conditions are from holding."""
    solves_for: list[str] | None = None
    """Where agents are missing: whose costs and sets make up the problem that the rest were solving."""
    survivors: dict[str, float] | None = None
    """Where agents are missing: the `optimum`, `gap` and `distance` of the remaining agents' own problem."""
    test_accuracy: float | None = None
    test_r2: float | None = None
    """On a learning run's held-out rows."""
    model: Model | None = field(default=None, repr=False)
    """model.json, of a run that fits a table."""
    prices: dict[str, Array] = field(default_factory=dict)
    """For each resource, the rise of the optimal cost for one more unit of each entry of its total."""
    resources: dict[str, ResourceResult] = field(default_factory=dict)
    steps: Steps | None = field(default=None, repr=False)
    """Of a live run: its inputs and decisions."""

    @property
    def x(self) -> Array:
        """The mean of the remaining agents' x; where each has its own, their x one after another."""
        known = [agent for agent in self.agents.values() if agent.status != "gone"]
        points = [agent.x for agent in known if agent.x is not None]
        if not points:
            raise ValueError(f"this run has no answer: {self.message}")
        aggregative = any(agent.aggregate is not None for agent in known)
        return np.concatenate(points) if aggregative or self.resources else np.mean(points, axis=0)

    def to_json(self) -> str:
        """Strict JSON: what is not a finite number becomes null."""
        return json.dumps(self._to_plain(), allow_nan=False)

    def _to_plain(self) -> dict[str, Any]:
        plain = {"format": FORMAT} | {
            f.name: getattr(self, f.name) for f in fields(self) if f.name not in _BESIDE_JSON
        }
        plain["agents"] = {
            id: {key: value for key, value in vars(agent).items() if value is not None or key == "x"}
            for id, agent in self.agents.items()
        }
        plain["resources"] = {name: vars(each) for name, each in self.resources.items()}
        return dict(strict(plain))

    @staticmethod
    def from_plain(plain: dict[str, Any]) -> "Result":
        agents = {
            id: AgentResult(**agent | {key: np.array(agent[key], float) for key in _ARRAYS if agent.get(key)})
            for id, agent in plain["agents"].items()
        }
        for agent in agents.values():
            agent.prices = agent.prices and _arrays(agent.prices)
        plain = plain | {
            "prices": _arrays(plain.get("prices", {})),
            "resources": {k: ResourceResult.from_plain(v) for k, v in plain.get("resources", {}).items()},
        }
        kept = {key: value for key, value in plain.items() if key not in ("format", "agents")}
        return Result(**kept, agents=agents)


def _arrays(lists: dict[str, Any]) -> dict[str, Array]:
    return {name: np.array(values, float) for name, values in lists.items()}


def strict(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.tolist() if np.isfinite(value).all() else strict(value.tolist())
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
