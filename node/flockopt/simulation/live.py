"""A live run in the simulator: each step follows the last at once, and the checks need no messages."""

import copy
import math
import threading
import time
from functools import partial
from typing import Any

import numpy as np
from msgspec.structs import replace

from flockopt.algorithms.iteration import DivergedError, Iteration
from flockopt.arrays import Indices
from flockopt.errors import FlockoptError, InputError, listing
from flockopt.experiment.resolve import ResolvedExperiment
from flockopt.experiment.resolved_file import open_folder
from flockopt.experiment.schema import at
from flockopt.experiment.tuning import Tuning, announce, tune
from flockopt.live.inputs import Inputs, Sources
from flockopt.live.plan import ENDLESS, Plan
from flockopt.live.stepper import Ended, Stepper
from flockopt.live.sums import Finding, alone
from flockopt.problems.problem import Problem
from flockopt.results.live_recorder import LiveRecorder
from flockopt.results.recorder import Outputs
from flockopt.results.result import Result
from flockopt.results.verdict import cut_short_by
from flockopt.simulation.live_replay import Replay
from flockopt.simulation.network import SimulatedNetwork
from flockopt_topologies.connectivity import components
from flockopt_topologies.outages import Outages


def simulate_live(
    resolved: ResolvedExperiment, earlier: Result | None, outputs: Outputs, stop: threading.Event
) -> Result:
    with at(resolved.experiment.path):
        replay = Replay(earlier, resolved) if earlier else None
        if not (replay or (resolved.live and resolved.live.spec.steps)):
            raise InputError(
                "live.steps: is missing. The simulator needs it, or a table, to know when to end"
            )
    with np.errstate(all="ignore"):
        tuning = tune(resolved)
        if replay:
            resolved.outages = replay.outages
        spec = announce(resolved, tuning, "simulate")
        open_folder(outputs.folder, resolved, spec)
        recorder = LiveRecorder(spec, resolved.evaluator(spec), outputs)
        verdict = None
        try:
            _Steps(resolved, tuning, recorder, replay, stop).run()
        except (KeyboardInterrupt, FlockoptError) as error:
            verdict = cut_short_by(error)
    if replay and replay.guessed:
        recorder.warn(
            f"The record lacks the inputs of {listing(replay.guessed)}, so the earlier ones stood in."
        )
    return recorder.finish(verdict)


class _Steps:
    """The parts of a split network share one plan here, so each goes on until all have converged."""

    def __init__(
        self, resolved: ResolvedExperiment, tuning: Tuning, recorder: LiveRecorder, replay: Replay | None,
        stop: threading.Event,
    ) -> None:  # fmt: skip
        assert resolved.live is not None and resolved.tolerance is not None
        self._resolved, self._recorder, self._replay, self._stop = resolved, recorder, replay, stop
        self._live, self._rounds = resolved.live.spec, resolved.table.rounds
        each = zip(resolved.recipes, resolved.live.sources, resolved.agents, strict=True)
        self._inputs = [
            Inputs(
                recipe.id, Sources(recipe.inputs) if replay else sources, self._live.period_s,
                partial(resolved.builder.for_step, recipe), agent,
            )
            for recipe, sources, agent in each
        ]  # fmt: skip
        in_rounds = copy.copy(resolved)
        in_rounds.outages = _in_rounds(resolved.outages, self._rounds)
        self._network = SimulatedNetwork(in_rounds, recorder.links, recorder.messages, None)
        self._iteration = Iteration(tuning.method, Problem(resolved.agents))
        self._stepper = Stepper(self._iteration, self._rounds, resolved.tolerance, tuning.context)
        self._planner, self._plan = self._stepper.planner, Plan()
        self._began = time.perf_counter()

    def run(self) -> None:
        self._iteration.start(self._network.link_rows.links)
        for step in self._replay.steps if self._replay else range(self._live.steps or 0):
            groups = self._groups(step)
            self._begin(step, sorted(agent for group in groups for agent in group.tolist()))
            rounds, findings = self._solve(step, groups)
            self._decide(step, rounds, groups, findings)

    def _groups(self, step: int) -> list[Indices]:
        outages, network = self._resolved.outages, self._resolved.network
        if not outages:
            return [np.arange(network.count)]
        present = sorted(set(range(network.count)) - outages.absent(step))
        links = network.edges[~outages.down(network.edges, step, step + 1)[0]]
        return [np.array(sorted(group)) for group in components(present, links)]

    def _begin(self, step: int, present: list[int]) -> None:
        now = step * (self._live.period_s or 0.0)
        for agent in present:
            if self._replay:
                self._replay.feed(step, agent, self._inputs[agent], now)
            self._inputs[agent].take(step, now, lambda built: built)
        with at(f"step {step}"):
            problem = Problem([inputs.agent for inputs in self._inputs])
            self._stepper.require_alike(problem)
        self._stepper.begin(problem)
        self._stepper.restart(down := ~np.isin(np.arange(len(self._inputs)), present))
        for agent in np.flatnonzero(down).tolist():
            self._inputs[agent].last = None

    def _solve(self, step: int, groups: list[Indices]) -> tuple[int, list[Finding]]:
        """The rounds that it took, and what the last check found in each group."""
        planner, plan, k = self._planner, self._planner.opening(self._plan, step), 0
        most = self._replay.most_rounds(step) if self._replay else math.inf
        while plan.step == step:
            plan = replace(plan, until=int(min(plan.until, max(most, plan.first))))
            if self._stepper.follow(plan):
                self._network.forget_flows()
            try:
                for k in range(plan.first, plan.until):
                    self._round(step, k)
            except DivergedError:
                if not (step or planner.chooses_rate):
                    raise
                plan = planner.blown_up(plan)
                continue
            k, checked = plan.until, groups if plan.until else [np.sort(np.concatenate(groups))]
            findings = [alone(self._stepper.check(plan, group)) for group in checked]
            plan = planner.after(plan, max(findings, key=lambda finding: finding.error), ())
            plan = planner.opening(plan, step + 1) if k >= most else plan
        self._plan = plan
        return k, findings

    def _round(self, step: int, k: int) -> None:
        network, number = self._network, step * self._rounds + k
        self._recorder.publish(step, time.perf_counter() - self._began)
        if self._stop.is_set():
            raise KeyboardInterrupt
        idle = network.begin_round(number, self._iteration)
        network.answer(number, self._iteration.round(k, network.own_weight, idle))

    def _decide(self, step: int, rounds: int, groups: list[Indices], findings: list[Finding]) -> None:
        ids, errors = self._resolved.ids, np.full(len(self._inputs), np.inf)
        for group, finding in zip(groups, findings, strict=True):
            errors[group] = finding.error
        converged = errors <= self._planner.tolerance
        points = self._stepper.points(converged)
        cut_short = bool(self._replay and rounds >= self._replay.most_rounds(step))
        for group in groups:
            missing = (
                tuple(np.setdiff1d(np.arange(len(ids)), group).tolist()) if len(group) < len(ids) else ()
            )
            for agent in group.tolist():
                met = bool(converged[agent])
                ended = Ended(step, points[agent], met, cut_short and not met, rounds, errors[agent], missing)
                self._recorder.decided(self._inputs[agent].decide(ended, ids))


def _in_rounds(outages: Outages, rounds: int) -> Outages:
    def scaled(span: Any) -> Any:
        return span._replace(start=span.start * rounds, stop=min(span.stop * rounds, ENDLESS))

    return Outages([*map(scaled, outages.cuts)], [*map(scaled, outages.crashes)])
