"""A whole agent that takes steps, without I/O.

Step s owns the rounds from s · `rounds` on, and ending it early skips the rest. So the schedule, the ledger
and rejoining work as in any run. An agent may leave a step at any time, which ends it for all.
"""

import math
from collections import deque
from collections.abc import Generator
from functools import partial

import numpy as np

from flockopt.algorithms.iteration import EXCHANGES_PER_ROUND as PHASES
from flockopt.algorithms.iteration import DivergedError
from flockopt.errors import InputError
from flockopt.live.endpoint import StepEndpoint
from flockopt.live.notes import Attempt, Outcome, View, decode_note
from flockopt.live.plan import ENDLESS, Plan
from flockopt.live.stepper import Ended, Stepper
from flockopt.live.tree import Tree
from flockopt.problems.problem import Problem
from flockopt.protocol.endpoint import Weights
from flockopt.protocol.link import FOUNDER, Link
from flockopt.protocol.messages import NotFiniteError
from flockopt.protocol.mixer import Mixer
from flockopt.protocol.participant import own_links
from flockopt.protocol.rules import Rules
from flockopt.protocol.script import Action, Script
from flockopt_topologies.network import AgentLinks, Network
from flockopt_topologies.outages import Outages

_ROW = np.zeros(1, np.int64)
_STATE_TAGS = 100
"""A state's `halvings` field keeps apart the states of one beginning and the next."""


class StepParticipant:
    """A driver calls `step` while it is True, `begin` when the agent is `ready`, and takes `ended`."""

    def __init__(
        self, stepper: Stepper, network: Network, outages: Outages, rules: Rules, ids: list[str], *,
        steps: int | None, run: int, incarnation: int, patience_s: float,
    ) -> None:  # fmt: skip
        """`outages` count in steps. `patience_s` is how long to wait at first for unheard neighbours."""
        self.stepper, self.rules, self._ids = stepper, rules, ids
        self.iteration, self._planner = stepper.iteration, stepper.planner
        self.index = int(self.iteration.problem.index[0])
        self._links = AgentLinks(network, self.index)
        self.neighbours = self._links.neighbours
        self._rounds = rounds = self._planner.rounds
        self.steps = min(steps or ENDLESS, ENDLESS // rounds)
        self._outages, self._script = outages, Script(outages, [self.index])
        self._mixer = Mixer(self.iteration.method.algorithm.conserved, rules.compensation)
        self.endpoint = StepEndpoint(
            self.neighbours, rules, self._mixer, run=run, incarnation=incarnation,
            end=(self.steps * rounds + 1) * PHASES,
            decode=partial(decode_note, run=run, count=len(ids), rounds=rounds, steps=self.steps),
        )  # fmt: skip
        self.plan = self._planner.opening(Plan(), 0)
        self.ended: deque[Ended] = deque()
        self.running: int | None = None
        """The step that we have begun and not ended."""
        self.called = False
        """Whether a neighbour has begun the plan's step."""
        self.has_been_checked = False
        self._tree = Tree(self.index, len(ids))
        self._coupling = str(self.iteration.problem.coupling)
        self._outcome: Outcome | None = None
        self._attempts: set[Attempt] = set()
        """The checks that our present x has gone into."""
        self._company: dict[int, Link] = {}
        self._strangers = set() if incarnation == FOUNDER else set(self.neighbours)
        self._waited_s, self._patience_s = 0.0, patience_s
        self._has_followed = False
        self._problem: Problem | None = None
        self._k, self._error, self._was_down = 0, math.inf, False
        self._weights: Weights = {}
        self._round: Generator[None, None, None] | None = None

    # What a driver asks of it

    @property
    def round(self) -> int:
        """What progress is counted in."""
        return self.plan.step

    @property
    def done(self) -> bool:
        return self.plan.step >= self.steps and self.running is None

    @property
    def ready(self) -> bool:
        """Whether it can begin the plan's step. A new agent first learns that from its neighbours."""
        return self.running is None and not (
            self._strangers or self._round or self.done or self.endpoint.leaving
        )

    @property
    def sits_out(self) -> bool:
        """Whether the script has it down in the plan's step."""
        return self.index in self._outages.absent(self.plan.step)

    @property
    def alone(self) -> bool:
        return bool(self.neighbours) and not self.endpoint.current()

    @property
    def awaited(self) -> list[int]:
        return sorted({*self._strangers, *self._tree.awaited, *self.endpoint.waiting})

    def missing(self) -> tuple[int, ...]:
        """As far as is known between checks."""
        quiet = self.endpoint.silent(2.5 * self.rules.heartbeat_s)
        return tuple(sorted({*self.plan.missing, *self._strangers, *quiet}))

    # What a driver does with it

    def begin(self, problem: Problem) -> None:
        """The plan's step, with a problem that the stepper has found alike."""
        self.running, self._problem, self._k, self._error = self.plan.step, problem, 0, math.inf
        self.endpoint.has_news = True

    def go_to(self, step: int) -> None:
        """End the step under way, if this one is later."""
        if step > self.plan.step:
            self._adopt(self._planner.opening(self.plan, min(step, self.steps)))
            self.endpoint.has_news = True

    def leave(self) -> None:
        """For good. The neighbours drop us at once, and not after our silence."""
        self.running = self._round = None
        self._tree.rest()
        self.endpoint.give_up()
        self.endpoint.leaving = self.endpoint.has_news = True

    def stop_awaiting(self, peer: int) -> None:
        """A neighbour that came, and went before it took a step."""
        self._strangers.discard(peer)
        self.endpoint.has_news = True

    def beat(self, elapsed_s: float, online: bool) -> None:
        self.endpoint.beat(elapsed_s, online)
        self._waited_s += elapsed_s * online
        # Where others are under way, a neighbour that does not answer soon is one that they have dropped.
        patience_s = (
            min(self._patience_s, 3 * self.rules.heartbeat_s) if self.plan.checked else self._patience_s
        )
        if self._waited_s > patience_s:
            self._strangers.clear()

    def step(self) -> bool:
        """Do the next piece of work; False if there is nothing to do but wait."""
        endpoint = self.endpoint
        if news := endpoint.has_news:
            endpoint.has_news = False
            self._listen()
        if self._round is not None:
            if news:
                self._tell()
            if self.running is None or self._k < self.plan.first:
                endpoint.give_up()
            if endpoint.waiting:
                return news
            self._resume_round()
            return True
        if self.running is not None and (news or self._k < self.plan.until or not self._has_followed):
            self._work()
        elif not news:
            return False
        self._tell()
        return True

    def _listen(self) -> None:
        endpoint = self.endpoint
        if endpoint.leaving:
            return
        for peer in endpoint.current():
            if (view := endpoint.view_of(peer)) is None:
                continue
            self._strangers.discard(peer)
            if view.coupling != self._coupling:
                self._refuse(peer, view)
            elif not self._is_cut(peer, self.plan.step):
                self._hear(peer, view)
        views = {peer: endpoint.view_of(peer) for peer in endpoint.current()}
        for peer in [peer for peer, view in views.items() if view and view.leaving]:
            endpoint.drop(peer)
        company = {p: link for p, link in endpoint.current().items() if not self._is_cut(p, self.plan.step)}
        if company != self._company:
            self._company = company
            self._tree.regrow()
        self.called = False
        for peer in company:
            if view := views[peer]:
                self._tree.hear(peer, view.place)
                self.called |= view.running and view.plan.step == self.plan.step

    def _refuse(self, peer: int, view: View) -> None:
        """Agents that are under way go on without a newcomer that does not fit."""
        if not self.has_been_checked:
            own, theirs = self._ids[self.index], self._ids[peer]
            raise InputError(
                f"agent {own} has {self._coupling}, but agent {theirs} has {view.coupling!s:.200}"
            )
        self._tell()
        self.endpoint.drop(peer)

    def _hear(self, peer: int, view: View) -> None:
        plan, own = view.plan, self.plan.step
        if plan.step > own:
            if view.outcome and view.outcome.attempt.step == own:
                self._outcome = view.outcome
            # A neighbour that the script has cut off has gone on by itself.
            cuts = [cut.start for cut in self._outages.cuts if {cut.i, cut.j} == {self.index, peer}]
            if (start := min((s for s in cuts if s > own), default=plan.step)) < plan.step:
                plan = self._planner.opening(plan, start)
        self._adopt(self.plan.joined(plan))

    def _adopt(self, plan: Plan) -> None:
        before, self.plan = self.plan, plan
        self.called &= plan.step == before.step
        if plan.step > before.step and self.running is not None:
            self._end(self.running)
        if plan is not before:
            self._tree.rest()
            self._attempts.clear()
            self._has_followed = False

    def _end(self, step: int) -> None:
        outcome = self._outcome if self._outcome and self._outcome.attempt in self._attempts else None
        converged = outcome is not None and outcome.error <= self._planner.tolerance
        self._take_problem(step)
        (point,) = self.stepper.points(np.array([converged]))
        error, missing = (outcome.error, outcome.missing) if outcome else (self._error, self.missing())
        self.ended.append(Ended(step, point, converged, outcome is None, self._k, error, missing))
        self.running, self.has_been_checked = None, self.has_been_checked or outcome is not None

    def _take_problem(self, step: int) -> None:
        if (problem := self._problem) is None:
            return
        self._problem = None
        if self.iteration.state is None:
            self.iteration.start(own_links(self._links, self.rules))
        while event := self._script.pop(step):
            if event.action == Action.RESET:
                self.endpoint.reset(event.subject)
            self._was_down |= event.action == Action.CRASH
        self.stepper.restart(down := np.array([self._was_down]))
        self.stepper.begin(problem)
        if self._was_down:
            self._was_down = False
            self._mixer.forget_debts()
            self.iteration.restart(down)

    def _work(self) -> None:
        plan, endpoint, base = self.plan, self.endpoint, self.plan.step * self._rounds
        self._take_problem(plan.step)
        if not self._has_followed:
            self._has_followed, self._error = True, plan.error
            self.has_been_checked |= plan.first > 0 and self.index not in plan.missing and self._k > 0
            if self.stepper.follow(plan):
                endpoint.use_halvings(plan.beginnings % _STATE_TAGS)
            endpoint.open_stretch(base + self._rounds)
        k = max(base + plan.first, endpoint.at // PHASES + 1)
        self._k = min(endpoint.next_round(k) - base, plan.until)
        endpoint.skip_to(base + self._k)
        if self._k < plan.until:
            self._round = self._one_round(base)
            self._tell()
            self._resume_round()
        else:
            self._check()

    def _one_round(self, base: int) -> Generator[None, None, None]:
        endpoint, k = self.endpoint, base + self._k
        self._weights = {
            p: w for p, w in self._links.at(k).items() if (self.index, p) not in self._script.cuts
        }
        exchanges = self.iteration.round(self._k, self._own_weight)
        request = next(exchanges)
        for exchange in range(k * PHASES, (k + 1) * PHASES):
            endpoint.begin(exchange, request, self._weights)
            yield
            try:
                request = exchanges.send(endpoint.finish())
            except StopIteration:
                return

    def _resume_round(self) -> None:
        assert self._round is not None
        try:
            next(self._round)
            return
        except StopIteration:
            self._k += 1
        except (DivergedError, NotFiniteError):
            if not (self.plan.step or self._planner.chooses_rate):
                raise DivergedError(self._ids[self.index], self._k) from None
            self._adopt(self._planner.blown_up(self.plan))
        self.endpoint.events_received()
        self._round = None
        self.endpoint.has_news |= self._k >= self.plan.until or self.running is None

    def _check(self) -> None:
        plan, endpoint = self.plan, self.endpoint
        attempt = Attempt.of(plan, self._tree.place)
        self._attempts.add(attempt)
        views = {peer: endpoint.view_of(peer) for peer in self._company}
        found = self._tree.advance(attempt, partial(self.stepper.check, plan, _ROW), views, endpoint.parts())
        if found is not None:
            finding, missing = found
            if plan.until and self._planner.ends(plan, finding):
                self._outcome = Outcome(attempt, finding.error, missing)
            self._adopt(self._planner.after(plan, finding, missing))
            endpoint.has_news = True

    def _tell(self) -> None:
        endpoint, running = self.endpoint, self.running is not None
        view = View(self.plan, self._tree.place, self._outcome, running, endpoint.leaving, self._coupling)
        awaited = endpoint.unconfirmed() if endpoint.leaving else [*self._strangers, *self._tree.awaited]
        endpoint.tell(view, self._tree.outgoing, awaited)

    def _is_cut(self, peer: int, step: int) -> bool:
        ends = {self.index, peer}
        return any(cut.start <= step < cut.stop and {cut.i, cut.j} == ends for cut in self._outages.cuts)

    def _own_weight(self) -> float:
        return 1.0 - sum(weight for weight, _ in self._weights.values())
