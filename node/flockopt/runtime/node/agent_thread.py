"""A node's agents in one run, on a thread of their own, so that no computation can silence the node."""

import asyncio
import secrets
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from flockopt.algorithms import catalogue
from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.iteration import DivergedError, Iteration, Method
from flockopt.algorithms.rates import Rate
from flockopt.errors import InputError
from flockopt.problems.constants import constants_of
from flockopt.problems.problem import Problem
from flockopt.problems.recipe import AgentBuilder, Recipe
from flockopt.problems.traits import traits_of
from flockopt.problems.user_code import describe
from flockopt.protocol.link import FOUNDER
from flockopt.runtime.messages import Handover, Job, Plain, Stage
from flockopt.runtime.node.channel import Channel
from flockopt.runtime.node.driver import Driver
from flockopt.runtime.node.journal import Journal
from flockopt_broker import codec, topics
from flockopt_broker.address import Address
from flockopt_broker.loop import run_loop

_MOST_EARLY_MESSAGES = 8
_FAILURE_KINDS = {InputError: "input", DivergedError: "diverged"}


class AgentThread:
    """The node's thread sets `assignment`, and reads the other public fields."""

    def __init__(
        self, assignment: Plain, address: Address, boot: str, folder: Path, handover: Handover | None,
        notify: Callable[[], None],
    ) -> None:  # fmt: skip
        self.assignment = assignment
        self.job = Job.from_plain(assignment["job"])
        self.stage = Stage.NONE
        self.facts: Plain = {}
        """What the operator needs for the next stage."""
        self.failure: Plain | None = None
        self.drivers: list[Driver] = []
        self.journal = Journal()
        self.channel: Channel | None = None
        self.pulse = time.monotonic()
        """When the agents last sent their own heartbeats."""
        self._address, self._boot, self._folder, self._handover, self._notify = (
            address,
            boot,
            folder,
            handover,
            notify,
        )
        self._closed = False
        self._routes: dict[str, tuple[Driver, int]] = {}
        self._early: list[tuple[str, bytes]] = []
        threading.Thread(target=self._work, name="agents", daemon=True).start()

    def close(self) -> None:
        """The thread ends as soon as its computation returns."""
        self._closed = True

    def _work(self) -> None:
        try:
            with np.errstate(all="ignore"):
                run_loop(self._take_part())
        except BaseException as error:
            self._fail(error)
        # The cycles between these would keep a run's memory until the next full collection.
        self._routes.clear()

    async def _take_part(self) -> None:
        job = self.job
        algorithm, recipes = self._materials()
        builder = AgentBuilder(recipes, self._folder, job.network.count, job.seed, confined=True)
        self._reach(Stage.SURVEY, {"surveys": builder.surveys(), "notes": builder.notes})
        if not await self._until(lambda: self.assignment["stage"] >= Stage.BUILD):
            return
        agents = builder.agents(self.assignment.get("scaling"))
        if unsized := next((agent for agent in agents if not agent.size), None):
            raise InputError(
                f"agent {unsized.id}: nothing tells how many variables it has: give it a `start` list"
            )
        problems = [
            Problem([agent], [recipe.index], job.network.count)
            for recipe, agent in zip(recipes, agents, strict=True)
        ]
        facts = (
            {"traits": [vars(traits_of(problem)) for problem in problems]}
            if self.assignment["profile"]
            else {}
        )
        if self.assignment["profile"] == "constants":
            facts["constants"] = [vars(constants_of(problem)) for problem in problems]
        inboxes = [
            kind(job.run, topics.ANY, recipe.id)
            for recipe in recipes
            for kind in (topics.link, topics.control)
        ]
        echo = topics.control(job.run, recipes[0].id, recipes[0].id)
        self.channel = channel = Channel(self._address, inboxes, echo, self._route)
        async with channel.session.running():
            chores = [asyncio.create_task(chore) for chore in (self._beat(channel), channel.prove_sizes())]
            for chore in chores:
                chore.add_done_callback(
                    lambda task: self._fail(None if task.cancelled() else task.exception())
                )
            if await self._until(lambda: channel.online):
                self._reach(Stage.BUILD, facts)
            if await self._until(lambda: self.assignment["stage"] == Stage.GO):
                self._start(algorithm, problems, channel)
            await self._until(lambda: False, pause_s=0.1)

    def _materials(self) -> tuple[Algorithm[Any], list[Recipe]]:
        if self._handover:
            return self._handover.algorithm, self._handover.recipes
        kind = catalogue.find(str(self.assignment["algorithm"]), self._folder, confined=True)
        algorithm = catalogue.create(kind, self.assignment["options"])
        return algorithm, [Recipe.from_plain(recipe) for recipe in self.assignment["recipes"]]

    def _start(self, algorithm: Algorithm[Any], problems: list[Problem], channel: Channel) -> None:
        go = self.assignment["go"]
        # Whoever the operator did not see before the start has restarted since.
        incarnation = FOUNDER if go["founder"] == self._boot else FOUNDER + 1 + secrets.randbelow(2**31)
        drivers = []
        for problem, step, momentum in zip(problems, go["step"], go["momentum"], strict=True):
            method = Method(
                algorithm, [Rate(*step)], [Rate(*momentum)], go["average"], go["stale"], go["conserve"]
            )
            drivers.append(
                Driver(self.job, Iteration(method, problem), incarnation, channel, self._record, self._fail)
            )
        self._routes = {topic: (driver, peer) for driver in drivers for topic, peer in driver.senders.items()}
        self.drivers = drivers
        self._reach(Stage.GO, {})
        for message in self._early:
            self._route(*message)
        self._early.clear()
        for driver in drivers:
            driver.wake() if incarnation == FOUNDER else driver.beat(0.0)

    def _route(self, topic: str, payload: bytes) -> None:
        if route := self._routes.get(topic):
            route[0].deliver(route[1], payload)
        elif self.stage < Stage.GO and len(self._early) < _MOST_EARLY_MESSAGES * len(self.job.network.edges):
            self._early.append((topic, payload))

    async def _beat(self, channel: Channel) -> None:
        rules = self.job.rules
        while True:
            self.pulse = time.monotonic()
            await asyncio.sleep(rules.heartbeat_s)
            # Time that we ourselves spent frozen or computing is no neighbour's silence.
            elapsed = min(time.monotonic() - self.pulse, 2 * rules.heartbeat_s)
            channel.beat(max(5.0, rules.gone_after_s) / rules.heartbeat_s)
            for driver in self.drivers:
                driver.beat(elapsed)

    def _record(self, entry: Plain) -> None:
        payload = codec.encode(entry)
        assert self.channel is not None
        self.channel.require(len(payload))
        self.journal.add(payload)
        if "sample" in entry and entry["sample"]["round"] == self.job.rounds:
            self._notify()

    def _reach(self, stage: Stage, facts: Plain) -> None:
        self.facts, self.stage = facts, stage
        self._notify()

    def _fail(self, error: BaseException | None) -> None:
        if error is not None and self.failure is None:
            kinds = (name for kind, name in _FAILURE_KINDS.items() if isinstance(error, kind))
            kind = next(kinds, "failed")
            cause = str(error) if error.__cause__ else describe(error)
            self.failure = {"kind": kind, "message": cause, "round": getattr(error, "round", 0)}
            self._notify()

    async def _until(self, condition: Callable[[], bool], pause_s: float = 0.005) -> bool:
        """False if the run was closed first."""
        while not (self._closed or condition()):
            await asyncio.sleep(pause_s)
        return not self._closed
