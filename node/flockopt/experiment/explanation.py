"""`flockopt check`: what an experiment would do, found without running it."""

import json
from dataclasses import asdict, dataclass

import numpy as np

from flockopt.algorithms.catalogue import title
from flockopt.errors import listing
from flockopt.experiment.definition import Source
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.tuning import step_context, tune
from flockopt.problems.constants import constants_of
from flockopt_broker import topics
from flockopt_topologies.connectivity import smallest_window


@dataclass(frozen=True)
class LiveExplanation:
    period_s: float | None
    steps: int | None
    rounds: int
    """The most in a step."""
    tolerance: float
    default_tolerance: bool
    inputs: dict[str, list[int]]
    """The shape of each."""
    from_table: dict[str, list[str]]
    """For each input that the table gives, the agents that take it from there."""
    input_topic: str
    output_topic: str
    record_mb: float

    def lines(self, agents: int) -> dict[str, str]:
        count = f"{self.steps:,} steps" if self.steps else "steps until stopped (`simulate` needs live.steps)"
        pace = f"one every {self.period_s:g} s" if self.period_s else "each as soon as the last has ended"
        default = " (the default)" * self.default_tolerance
        heard = any(len(self.from_table.get(name, ())) < agents for name in self.inputs)
        return {
            "live": f"{count}, {pace}",
            "each step": f"ends at a tolerance of {self.tolerance:g}{default}, "
            f"or after {self.rounds:,} rounds{' or its period' * bool(self.period_s)}",
            "inputs": listing(self._input(name, agents) for name in self.inputs) or "none",
            **({"inputs come on": self.input_topic} if heard else {}),
            "decisions go to": self.output_topic,
            "record": f"the latest steps, within {self.record_mb:g} MB",
        }

    def _input(self, name: str, agents: int) -> str:
        form, readers = self.inputs[name], self.from_table.get(name, [])
        source = ", from the table" * bool(readers) + f" for {listing(readers)}" * (0 < len(readers) < agents)
        return f"{name} ({f'a list of {form[0]:,}' if form else 'a number'}{source})"


@dataclass(frozen=True)
class Explanation:
    name: str
    agents: list[str]
    problem: str
    links: int
    schedule: str
    window: int
    """The smallest T such that every link is up in any T consecutive rounds."""
    smallest_weight: float
    mixing_rate: float
    algorithm: str
    step: str
    automatic_step: bool
    unmet_assumptions: list[str]
    spectral_radius: float | None
    """Of the paper's 4×4 matrix; below 1, linear convergence is proved. None if there is no such proof."""
    directed: bool = False
    """Whether the links are one-way."""
    live: LiveExplanation | None = None
    """With it, `problem`, `step` and the assumptions are those of the first step."""

    def to_json(self) -> str:
        return json.dumps(asdict(self))

    def __str__(self) -> str:
        chosen = " (chosen for the first problem, and again at each step)" if self.live else " (chosen)"
        lines = {
            "agents": f"{len(self.agents)}: {listing(self.agents)}",
            **(self.live.lines(len(self.agents)) if self.live else {}),
            "first problem" if self.live else "problem": self.problem,
            "network": f"{self.links} {'one-way ' * self.directed}links, {self.schedule}",
            "smallest valid T": self.window,
            "smallest weight": f"{self.smallest_weight:.4g}",
            "mixing rate": f"{self.mixing_rate:.6g} per round",
            "algorithm": self.algorithm,
            "step size" if self.live else "step": self.step + chosen * self.automatic_step,
            "assumptions": "do not hold: " + "; ".join(self.unmet_assumptions)
            if self.unmet_assumptions
            else "hold",
        }
        if self.spectral_radius is not None:
            side = (
                "inside"
                if self.spectral_radius < 1
                else "outside (the proof is cautious: it may still converge)"
            )
            lines["proven region"] = f"spectral radius {self.spectral_radius:.6g}, so (α, β) is {side}"
        return "\n".join([self.name, *(f"  {label:<17}{text}" for label, text in lines.items())])


def check(experiment: Source) -> Explanation:
    """Validate an experiment and explain it. Raises `InputError` if it could not run."""
    resolved = ResolvedExperiment(experiment)
    traits, network = resolved.traits, resolved.network
    constants = constants_of(resolved.problem)
    tuning = tune(resolved, traits, constants)
    steps, radius = tuning.method.step, None
    if (
        constants.exact
        and constants.convexity > 0
        and traits.smooth
        and not traits.stochastic
        and not traits.constrained
        and not resolved.changing
    ):
        context = step_context(resolved, traits, constants)
        bounds = [step.at(k) for step in steps for k in (0, resolved.table.rounds)]
        if (matrix := resolved.algorithm.proof_matrix(context, bounds, context.momentum)) is not None:
            radius = float(np.abs(np.linalg.eigvals(matrix)).max())
    sets = (
        "no constraints"
        if not traits.constrained
        else "one common set"
        if traits.common_set
        else "different sets"
    )
    smoothness = f"curvature L {'=' if constants.exact and traits.smooth else '≈'} {constants.smoothness:.4g}"
    period = network.schedule.period or 1
    return Explanation(
        resolved.experiment.name,
        resolved.ids,
        ", ".join(
            [
                str(traits.coupling),
                *["private variables"] * traits.private,
                sets,
                *["not smooth"] * (not traits.smooth),
                smoothness,
            ]
        ),
        len(network.links),
        f"repeating every {period} rounds"
        if period > 1
        else network.schedule.kind.replace("periodic", "static"),
        smallest_window(
            network, min(resolved.table.rounds, max(100, 50_000_000 // max(1, len(network.links))))
        ),
        float(resolved.mixing.smallest_weight),
        resolved.mixing.rate,
        title(resolved.kind),
        listing(steps, 6),
        tuning.automatic,
        tuning.unmet + ["the gradients are stochastic"] * traits.stochastic,
        radius,
        network.directed,
        _live(resolved),
    )


def _live(resolved: ResolvedExperiment) -> LiveExplanation | None:
    if (live := resolved.live) is None:
        return None
    assert resolved.tolerance is not None
    first, tables = live.sources[0].first, dict(zip(resolved.ids, live.sources, strict=True))
    readers = {name: [id for id, own in tables.items() if name in own.table] for name in first}
    return LiveExplanation(
        live.spec.period_s,
        live.spec.steps,
        resolved.table.rounds,
        resolved.tolerance,
        resolved.table.tolerance is None,
        {name: list(value.shape) for name, value in first.items()},
        {name: ids for name, ids in readers.items() if ids},
        topics.reading("<id>", "<name>"),
        topics.decision("<id>"),
        live.spec.record_mb,
    )
