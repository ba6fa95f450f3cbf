"""An experiment, checked and resolved: all that either engine needs before the first round."""

import logging
from functools import cached_property
from typing import Any

import numpy as np

from flockopt.algorithms import catalogue
from flockopt.algorithms.rates import Rate
from flockopt.data.notices import keeping, warn
from flockopt.errors import FlockoptError, InputError
from flockopt.experiment import links
from flockopt.experiment.definition import Source, as_experiment
from flockopt.experiment.live import TOLERANCE, live_of, require_steps_possible
from flockopt.experiment.networks import AgentIds, network_of
from flockopt.experiment.recipes import recipes_of
from flockopt.experiment.resources import share_resources
from flockopt.experiment.roster import Roster
from flockopt.experiment.schema import RateTable, at, validated
from flockopt.live.plan import ENDLESS
from flockopt.problems import import_scope
from flockopt.problems.agent import Agent
from flockopt.problems.held_out import TestRows
from flockopt.problems.problem import Problem
from flockopt.problems.recipe import AgentBuilder
from flockopt.problems.solvers.reference import NoOptimumError, central_optimum, is_quick
from flockopt.problems.surveys import Scaling, Survey
from flockopt.problems.traits import Traits, traits_of
from flockopt.results.metrics import Evaluator
from flockopt.results.spec import RunSpec
from flockopt_topologies.connectivity import Mixing, mixing

log = logging.getLogger("flockopt")


class ResolvedExperiment:
    """Making one checks everything but the agents' own files, which may be on their devices alone."""

    def __init__(self, source: Source, stepped: bool = False) -> None:
        """It is `stepped` if it has `[live]`, or is to be joined."""
        import_scope.begin_run()
        self.experiment = experiment = as_experiment(source)
        self.table = table = experiment._table
        self.stepped = stepped or table.live is not None
        self.tolerance = table.tolerance or (TOLERANCE if self.stepped else None)
        self.warnings: list[str] = []
        """About the files, such as the rows that were dropped. They are logged already."""
        with at(experiment.path), keeping(self.warnings):
            with at("algorithm"):
                self.kind = catalogue.find(table.algorithm.name, experiment.folder)
                self.options = dict(table.algorithm.model_extra or {})
                self.algorithm = catalogue.create(self.kind, self.options)
            roster = Roster(table.network, experiment.folder, table.seed)
            self.recipes, self.learning = recipes_of(table, experiment.folder, roster)
            self.resources = share_resources(table, self.recipes)
            self.ids = [recipe.id for recipe in self.recipes]
            self.agent_ids = AgentIds(self.ids)
            self.step = None if table.algorithm.step is None else self._rates("step", table.algorithm.step)
            self.momentum = self._rates("momentum", table.algorithm.momentum or 0.0)
            self._check_rates()
            self.network = network_of(
                table.network, self.agent_ids, roster.links, experiment.folder, table.seed, table.rounds
            )
            if self.step is None and (step := self.algorithm._step_for(self.network)):
                self.step = [step]
            self.quality = links.quality_of(table.links, self.network, self.agent_ids)
            rules = links.rules_of(table.links, self.quality, self.network, self.kind.weights == "any")
            self.rules = links.borne_by(self.kind, rules)
            self.live = (
                live_of(table.live, self.recipes, experiment.folder, table.rounds) if table.live else None
            )
            if self.stepped:
                require_steps_possible(table, self.kind, self.network)
            length = (self.live.spec.steps or ENDLESS, "step") if self.live else (table.rounds, "round")
            self.outages = links.outages_of(table.events, table.links, self.network, self.agent_ids, *length)
            self.builder = AgentBuilder(self.recipes, experiment.folder, len(self.ids), table.seed, False)

    @property
    def needs_files(self) -> bool:
        """Whether the agents are built from their own data or code."""
        return any(recipe.model or recipe.factory for recipe in self.recipes)

    def scaling(self, surveys: dict[str, Survey], warnings: list[str]) -> Scaling | None:
        """From what the agents tell of their own tables."""
        with keeping(self.warnings):
            for warning in warnings:
                warn("", warning)
            return (
                self.learning.agree({id: surveys[id] for id in self.ids})
                if self.learning and surveys
                else None
            )

    @cached_property
    def agents(self) -> list[Agent]:
        """Every agent, built here from the files beside the experiment."""
        with at(self.experiment.path):
            builder = self.builder
            agents = builder.agents(self.scaling(builder.surveys(), builder.warnings))
            if self.learning and builder.held_out:
                self.learning.test_rows = TestRows(shares=list(builder.held_out.values()))
            for note in builder.notes:
                log.info(note)
            shared = next((agent.size - agent.private for agent in agents if agent.size), None)
            if self.resources:
                shared = 1
            if shared is None:
                raise InputError("nothing tells how many variables there are: give an agent a `start` list")
            return [
                agent if agent.size else agent.named(agent.id, shared + agent.private) for agent in agents
            ]

    @cached_property
    def problem(self) -> Problem:
        agents = self.agents
        with at(self.experiment.path):
            return Problem(agents)

    @cached_property
    def traits(self) -> Traits:
        problem = self.problem
        with at(self.experiment.path):
            return traits_of(problem)

    @cached_property
    def mixing(self) -> Mixing:
        return mixing(self.network)

    @property
    def changing(self) -> bool:
        lossy = not self.rules.reliable and bool(self.quality.loss.any())
        return self.network.schedule.period != 1 or lossy

    def evaluator(self, spec: RunSpec, with_agents: bool = True) -> Evaluator:
        """Not `with_agents` where their files are on the devices alone."""
        evaluator = self._measuring(spec) if with_agents and not self.live else Evaluator(spec, None, None)
        evaluator.test_rows = self.learning.test_rows if self.learning else None
        return evaluator

    def _measuring(self, spec: RunSpec) -> Evaluator:
        """With the central optimum, if that is asked for or cheap."""
        try:
            if is_quick(self.agents) if self.table.reference is None else self.table.reference:
                return Evaluator(spec, self.problem, central_optimum(self.agents))
        except (FlockoptError, np.linalg.LinAlgError) as error:
            log.warning(f"There is no reference optimum to measure against: {error}.")
            return Evaluator(spec, self.problem, None, error if isinstance(error, NoOptimumError) else None)
        return Evaluator(spec, self.problem, None)

    def _rates(self, key: str, given: Any) -> list[Rate]:
        each = given if isinstance(given, list) else [given]
        if isinstance(given, list) and len(given) != len(self.ids):
            raise InputError(
                f"algorithm.{key}: lists {len(given)} values, but there are {len(self.ids)} agents"
            )
        rates = []
        for entry in each:
            if not isinstance(entry, dict) and (type(entry) not in (int, float) or not 0 <= entry < np.inf):
                raise InputError(
                    f"algorithm.{key}: must be a number from 0 up, or {{ scale, power }}, not {entry!r}"
                )
            table = validated(RateTable, entry, f"algorithm.{key}") if isinstance(entry, dict) else None
            rates.append(Rate(table.scale, table.power, table.offset) if table else Rate(float(entry)))
        return rates

    def _check_rates(self) -> None:
        if any(rate.scale == 0 for rate in self.step or ()):
            raise InputError("algorithm.step: must be greater than 0")
        if any(rate.at(0) >= 1 for rate in self.momentum):
            raise InputError("algorithm.momentum: must be less than 1")
        if not self.kind.has_momentum and any(rate.scale for rate in self.momentum):
            able = [name for name, kind in catalogue.ALGORITHMS.items() if kind.has_momentum]
            raise InputError(
                f"algorithm.momentum: {catalogue.title(self.kind)} has none; {', '.join(able)} do"
            )
