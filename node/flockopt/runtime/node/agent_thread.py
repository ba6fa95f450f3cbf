"""A node's agents in one run, on a thread of their own, so that no computation can silence the node."""

import asyncio
import logging
import secrets
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from msgspec.structs import replace

from flockopt.algorithms import catalogue
from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.iteration import DivergedError, Iteration, Method
from flockopt.errors import InputError
from flockopt.live.inputs import Inputs
from flockopt.problems import import_scope
from flockopt.problems.constants import constants_of
from flockopt.problems.held_out import HeldOut
from flockopt.problems.problem import Problem
from flockopt.problems.recipe import AgentBuilder, Recipe
from flockopt.problems.traits import traits_of
from flockopt.problems.user_code import describe
from flockopt.protocol.link import FOUNDER
from flockopt.runtime.messages import NOTHING, Assignment, Entry, Facts, Failure, Go, LiveEntry, Stage
from flockopt.runtime.node import runaway
from flockopt.runtime.node.channel import Channel
from flockopt.runtime.node.driver import Driver
from flockopt.runtime.node.journal import KEPT_BYTES, KEPT_DECISIONS_BYTES, Journal
from flockopt.runtime.node.live_driver import LiveDriver
from flockopt.runtime.node.round_driver import RoundDriver
from flockopt.runtime.waiting import Changes
from flockopt_broker import codec, topics
from flockopt_broker.address import Address
from flockopt_broker.loop import run_loop

if TYPE_CHECKING:
    from flockopt.runtime.handover import Handover

log = logging.getLogger("flockopt")
_MOST_EARLY_MESSAGES = 8
_LOCAL_JOURNALS_BYTES = 128_000_000
"""For all the processes of a local run together."""
_NOTIFY_BYTES = 256_000
_FAILURE_KINDS: dict[type, Literal["input", "diverged"]] = {InputError: "input", DivergedError: "diverged"}


class AgentThread:
    """The node's thread calls `assign` and `close`, sets `vouched_for` and `step_reached`, and else reads."""

    def __init__(
        self, assignment: Assignment, address: Address, boot: str, folder: Path, handover: "Handover | None",
        notify: Callable[[], None],
    ) -> None:  # fmt: skip
        self.assignment = replace(assignment, recipes=NOTHING, spec=NOTHING)
        self.job = job = assignment.job
        self.reached = Stage.NONE, Facts()
        self.failure: Failure | None = None
        self.drivers: list[Driver[Any]] = []
        share = len(handover.recipes) / job.network.count if handover else 0.0
        most_bytes = max(KEPT_BYTES, int(share * _LOCAL_JOURNALS_BYTES))
        self.journal = Journal(job.sample_every, most_bytes, KEPT_DECISIONS_BYTES if job.live else KEPT_BYTES)
        self.step_reached = 0
        """In a live run, by the operator's word."""
        self.vouched_for: list[int] = []
        """Agents that the operator has called alive since the last heartbeat."""
        self.channel: Channel | None = None
        self.beat_at = time.monotonic()
        """When the agents last sent their own heartbeats."""
        self._address, self._boot, self._folder = address, boot, folder
        self._handover, self._notify = handover, notify
        self._orders = Changes()
        self._closed = False
        self._encoded_recipes, self._notified_bytes = assignment.recipes, 0
        self._routes: dict[str, tuple[Driver[Any], int]] = {}
        self._held_out: dict[str, HeldOut] = {}
        self._inputs: dict[str, Inputs] = {}
        self._early: list[tuple[str, bytes]] = []
        self.thread = threading.Thread(target=self._work, name="agents", daemon=True)
        self.thread.start()

    @property
    def finished(self) -> bool:
        return bool(self.failure or (self.drivers and all(each.participant.done for each in self.drivers)))

    def assign(self, assignment: Assignment) -> None:
        self.assignment = assignment
        self._orders.notify_from_thread()

    def close(self) -> None:
        self._closed = True
        self._orders.notify_from_thread()
        runaway.end_soon(self.thread)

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
        algorithm, recipes = self._algorithm_and_recipes()
        folder = self._handover.folder if self._handover else self._folder
        builder = AgentBuilder(recipes, folder, job.network.count, job.seed, confined=not self._handover)
        self._reach(Stage.SURVEY, Facts(builder.surveys(), builder.notes, builder.warnings or None))
        if not await self._until_allowed(Stage.BUILD):
            return
        agents = builder.agents(self.assignment.scaling)
        self._held_out = builder.held_out
        if unsized := next((agent for agent in agents if not agent.size), None):
            raise InputError(
                f"agent {unsized.id}: nothing tells how many variables it has: give it a `start` list"
            )
        problems = [
            Problem([agent], [recipe.index], job.network.count)
            for recipe, agent in zip(recipes, agents, strict=True)
        ]
        profile = self.assignment.profile
        facts = Facts(
            traits=[traits_of(problem) for problem in problems] if profile else None,
            constants=[constants_of(problem) for problem in problems] if profile == "constants" else None,
        )
        inboxes = [
            kind(job.run, topics.ANY, recipe.id)
            for recipe in recipes
            for kind in (topics.link, topics.control)
        ]
        if live := job.live:
            inboxes += [topics.reading(recipe.id, topics.ANY) for recipe in recipes]
            self._inputs = {
                recipe.id: Inputs(recipe.id, sources, live.period_s, partial(builder.for_step, recipe), agent)
                for recipe, sources, agent in zip(recipes, live.sources, agents, strict=True)
            }
        echo = topics.control(job.run, recipes[0].id, recipes[0].id)
        self.channel = channel = Channel(self._address, inboxes, echo, self._route)
        async with channel.session.running():
            work = (
                self._beat(channel),
                channel.prove_sizes(),
                *([] if self._handover else [channel.bridges.watch()]),
                self._begin(algorithm, problems, channel, facts),
            )
            tasks = [asyncio.create_task(each) for each in work]
            for task in tasks:
                task.add_done_callback(
                    lambda task: self._fail(None if task.cancelled() else task.exception())
                )
            await self._orders.until(lambda: self._closed)

    async def _begin(
        self, algorithm: Algorithm[Any], problems: list[Problem], channel: Channel, facts: Facts
    ) -> None:
        await channel.changes.until(lambda: channel.online)
        self._reach(Stage.BUILD, facts)
        if await self._until_allowed(Stage.GO) and self.assignment.go:
            self._start(algorithm, problems, channel, self.assignment.go)

    def _algorithm_and_recipes(self) -> tuple[Algorithm[Any], list[Recipe]]:
        if self._handover:
            return self._handover.algorithm, self._handover.recipes
        import_scope.begin_run()
        assignment = self.assignment
        kind = catalogue.find(str(assignment.algorithm), self._folder, confined=True)
        encoded, self._encoded_recipes = self._encoded_recipes, NOTHING
        return catalogue.create(kind, assignment.options or {}), codec.unpack(encoded, list[Recipe])

    def _start(self, algorithm: Algorithm[Any], problems: list[Problem], channel: Channel, go: Go) -> None:
        for problem in problems:
            if go.size not in (None, size := problem.coupling.size):
                raise InputError(
                    f"agent {problem.agents[0].id} now has {size} values to agree on, and the run {go.size}"
                )
        # Whoever the operator did not see before the start has restarted since.
        incarnation = FOUNDER if go.founder == self._boot else FOUNDER + 1 + secrets.randbelow(2**31)
        drivers = []
        for problem, step, momentum in zip(problems, go.step, go.momentum, strict=True):
            method = Method(
                algorithm,
                [step],
                [momentum],
                go.average,
                go.stale,
                go.conserve,
                go.limits,
                go.has_start,
                seed=self.job.seed,
            )
            drivers.append(self._driver(Iteration(method, problem), go, incarnation, channel))
        self._routes = {topic: (driver, peer) for driver in drivers for topic, peer in driver.senders.items()}
        self.drivers = drivers
        self._reach(Stage.GO, Facts())
        for message in self._early:
            self._route(*message)
        self._early.clear()
        for driver in drivers:
            driver.wake() if incarnation == FOUNDER else driver.beat(0.0)

    def _driver(self, iteration: Iteration, go: Go, incarnation: int, channel: Channel) -> Driver[Any]:
        job, id = self.job, str(iteration.problem.agents[0].id)
        if job.live:
            inputs = self._inputs[id]
            return LiveDriver(
                job, iteration, go.context, incarnation, inputs, channel, self._record_live, self._fail
            )
        held_out = self._held_out.get(id)
        return RoundDriver(job, iteration, incarnation, channel, self._record, self._fail, held_out)

    def _route(self, topic: str, payload: bytes) -> None:
        if route := self._routes.get(topic):
            route[0].deliver(route[1], payload)
        elif reading := topics.reading_of(topic):
            if inputs := self._inputs.get(reading[0]):
                inputs.receive(reading[1], payload, time.monotonic())
        elif not self.drivers and len(self._early) < _MOST_EARLY_MESSAGES * len(self.job.network.edges):
            self._early.append((topic, payload))

    async def _beat(self, channel: Channel) -> None:
        while True:
            self.beat_at = time.monotonic()
            elapsed = await channel.next_beat(self.job.rules.heartbeat_s)
            vouched_for, self.vouched_for = set(self.vouched_for), []
            for driver in self.drivers:
                if isinstance(driver, LiveDriver):
                    driver.catch_up(self.step_reached)
                driver.beat(elapsed, vouched_for)

    def _record(self, entry: Entry) -> None:
        self.journal.add(entry)
        last = entry.sample and entry.sample.round == self.job.rounds
        if last or self.journal.added_bytes > self._notified_bytes + _NOTIFY_BYTES:
            self._notified_bytes = self.journal.added_bytes
            self._notify()

    def _record_live(self, entry: LiveEntry) -> None:
        self.journal.add(entry)
        if entry.warning:
            log.info(entry.warning)
        if entry.done:
            self._notify()

    def _reach(self, stage: Stage, facts: Facts) -> None:
        self.reached = stage, facts
        self._notify()

    def _fail(self, error: BaseException | None) -> None:
        if error is not None and self.failure is None:
            kinds = (name for kind, name in _FAILURE_KINDS.items() if isinstance(error, kind))
            cause = str(error) if error.__cause__ else describe(error)
            self.failure = Failure(getattr(error, "round", 0), next(kinds, "failed"), cause)
            log.info(f"Cannot go on with run {self.job.run}: {cause}")
            self._notify()

    async def _until_allowed(self, stage: Stage) -> bool:
        """False if the run was closed first."""
        await self._orders.until(lambda: self._closed or self.assignment.stage >= stage)
        return not self._closed
