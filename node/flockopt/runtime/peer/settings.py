"""What a peer takes from its experiment, and the digests by which peers see that theirs are the same."""

import dataclasses
import hashlib
import json
import logging

from msgspec.structs import replace

from flockopt.algorithms.catalogue import title
from flockopt.algorithms.iteration import Iteration
from flockopt.algorithms.steps import StepContext
from flockopt.errors import InputError, suggestion
from flockopt.experiment.definition import Source, as_experiment
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.schema import at
from flockopt.experiment.tuning import tune
from flockopt.problems.agent import Agent
from flockopt.problems.constants import constants_of
from flockopt.problems.problem import Problem
from flockopt.problems.traits import traits_of
from flockopt.results.spec import plain_only
from flockopt.runtime.jobs import job_for
from flockopt.runtime.messages import LiveJob
from flockopt.version import __version__
from flockopt_broker import codec

log = logging.getLogger("flockopt")


class Settings:
    def __init__(self, source: Source, id: str) -> None:
        experiment = as_experiment(source)
        if experiment._table.live:
            experiment = experiment.replace(live=None)
        with at(experiment.path):
            if experiment._table.events:
                raise InputError("events: are for runs with an operator, and not for peers that join")
        self._resolved = resolved = ResolvedExperiment(experiment, stepped=True)
        self.id, self.ids, table = id, resolved.ids, resolved.table
        with at(experiment.path):
            if id not in self.ids:
                raise InputError(f"has no agent {id!r}; {suggestion(id, self.ids)}")
            if resolved.learning:
                raise InputError("problem: a peer brings its own cost to `solve`, and reads no table")
        self.index = self.ids.index(id)
        facts = {
            "version of flockopt": __version__,
            "agents": self.ids,
            "seed": table.seed,
            "network": codec.encode(resolved.network).hex(),
            "algorithm": plain_only(dict(table.algorithm) | {"name": title(resolved.kind)}),
            "tolerance": resolved.tolerance,
            "rounds": table.rounds,
            "links": table.links.model_dump(),
            "resources": [dataclasses.astuple(each) for each in resolved.resources],
        }
        self.digests = {key: _digest(value) for key, value in facts.items()}
        # Peers meet by the experiment's `name` alone, so that those whose files differ hear of it.
        job = job_for(resolved, f"join-{_digest(table.name)}" if table.name else "join", [self.index])
        self.job = replace(job, live=LiveJob(None, None, self.ids, []), digest=_digest(self.digests))

    def problem_of(self, agent: object, size: int | None) -> Problem:
        """With the terms that the file gives this agent. `size` is that of its last problem."""
        with at(f"agent {self.id}"):
            if not isinstance(agent, Agent):
                raise InputError(f"solve takes a flockopt.Agent, not a {type(agent).__name__}")
            own = agent.joined(self._resolved.recipes[self.index].agent).named(self.id, size)
            if not own.size:
                raise InputError("nothing tells how many variables it has: give it a `start` list")
        return Problem([own], [self.index], len(self.ids))

    def iteration_for(self, problem: Problem) -> tuple[Iteration, StepContext | None]:
        """Refuses a method that does not suit the first problem."""
        resolved = self._resolved
        tuning = tune(resolved, traits_of(problem), None if resolved.step else constants_of(problem))
        if tuning.unmet:
            log.warning(f"This is outside the proof of {title(resolved.kind)}: {'; '.join(tuning.unmet)}.")
        method = tuning.method
        step, momentum = ([rates[self.index % len(rates)]] for rates in (method.step, method.momentum))
        return Iteration(dataclasses.replace(method, step=step, momentum=momentum), problem), tuning.context


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:12]
