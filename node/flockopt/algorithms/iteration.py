"""An algorithm at work on some agents' rows: what both engines drive.

It adds what no algorithm should have to know of: private variables, stale mixing, running averages, and
shrinking a chosen step.
"""

import contextlib
import copy
import dataclasses
import inspect
from collections import deque
from collections.abc import Callable, Generator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from flockopt.algorithms.base import Algorithm, Round
from flockopt.algorithms.gathering import gather
from flockopt.algorithms.guard import MOST_HALVINGS, Guard, Limits
from flockopt.algorithms.history import History
from flockopt.algorithms.methods.admm_on_prices import AdmmOnPrices, fitted
from flockopt.algorithms.rates import Rate, Rates
from flockopt.algorithms.requests import Mix, Request, Send
from flockopt.algorithms.trend import Trend
from flockopt.arrays import Array, Indices, Mask
from flockopt.errors import FlockoptError
from flockopt.problems.evidence import Evidence, PriceEvidence
from flockopt.problems.links import Links
from flockopt.problems.problem import Problem
from flockopt.problems.stochastic import Draws
from flockopt.problems.user_code import AgentError, describe

EXCHANGES_PER_ROUND = 8
"""Exchange number 8k + p is the exchange p of round k."""

_RUNAWAY = 1e15


class DivergedError(FlockoptError):
    def __init__(self, agent: str, k: int) -> None:
        super().__init__(f"agent {agent}'s values blew up in round {k}")
        self.round = k


@dataclass(frozen=True)
class Method:
    """An algorithm with its settings. `step` and `momentum` hold one rate, or one for each row."""

    algorithm: Algorithm[Any]
    step: Sequence[Rate]
    momentum: Sequence[Rate]
    average: bool = False
    stale: int = 0
    conserve: bool = True
    """Whether stale mixing keeps sums, or is taken literally."""
    limits: Limits | None = None
    """For a chosen step, which is halved when a run passes them."""
    has_start: bool = False
    seed: int = 0
    """Of the draws of stochastic costs."""


@dataclass(frozen=True)
class Sample:
    """Some agents' rows after a number of rounds."""

    round: int
    x: Array
    agreed: Array | None
    """What the agents should agree on, when that is not x."""
    cost: Array
    movement: Array
    average: Array | None = None
    average_cost: Array | None = None
    halvings: int = 0
    evidence: Evidence | None = None
    use: Array | None = None
    """A x + b, where resources are shared. `priced` then takes the place of `evidence`."""
    priced: PriceEvidence | None = None


class Iteration:
    def __init__(self, method: Method, problem: Problem) -> None:
        self.method = dataclasses.replace(method, algorithm=fitted(method.algorithm, problem))
        self._draws, self._unfitted = Draws(problem, method.seed), method.algorithm
        self.problem = problem = self._draws.problem
        self._step, self._momentum = Rates(method.step), Rates(method.momentum)
        self._has_private = problem.coupling.shares_x and problem.shared < problem.width
        totals = [abs(entry) for each in problem.agents[0].resources for entry in each.total]
        self._limit = (_RUNAWAY * max(1.0, float(np.abs(problem.start).max()), *totals)) ** 2
        self._past: dict[tuple[int, str], deque[Array]] = {}
        self._proven = False
        self._reborn: Mask | None = None
        self._now = Round(0, 0.0, 0.0)
        self.state: Any = None
        self._before = self._average = problem.start
        self._weight = np.zeros((len(problem.start), 1))
        self.guard = method.limits and Guard(method.limits, method.step[0], problem)

    def start(self, links: Links) -> None:
        """Apart from the constructor, as it calls the costs and so may take long."""
        self._connect(links)
        self.state = self._initial_state(self.problem)

    def go_on_with(self, problem: Problem, solved: Mask, trend: Trend) -> None:
        """Another problem of the same sizes, from the same state. It has no `Guard`, and no draws."""
        self.problem._drop_solvers()
        links, self.problem = self.problem.links, problem
        problem.links = links
        self.method = dataclasses.replace(self.method, algorithm=fitted(self._unfitted, problem))
        self._connect(links)
        self.state = self.method.algorithm._carried(self.state, solved, links, trend)

    @property
    def excursion(self) -> Array:
        """How far the first rounds went from the start, which evidence takes for a scale."""
        return self._history.excursion

    @excursion.setter
    def excursion(self, scale: Array) -> None:
        self._history.excursion = scale

    def allow_any_size(self) -> None:
        """For a step size that is not the user's, where later problems may be of any size."""
        self._limit = 1e220

    def use_step(self, rate: Rate) -> None:
        self._step = Rates([rate])

    def begin_again_at(self, x: Array) -> None:
        problem = copy.copy(self.problem)
        problem.start = problem.previous = problem.project(x)
        self._begin_again(np.ones(len(x), bool), problem)

    def _connect(self, links: Links) -> None:
        self.problem.links, self.problem._has_start = links, self.method.has_start
        watched = self.guard.watched() if self.guard else self.problem
        self._history = History(watched, proximal=self.method.algorithm.needs == "prox")
        self._shown = self._history.observed or watched
        """The problem as the algorithm is given it."""

    def renumber(self, k: int) -> None:
        """Let the round under way count as round k."""
        self._now.k, self._now.step, self._now.momentum = k, self._step.at(k), self._momentum.at(k)
        self._draws.number = k + 1
        if self.guard and self.guard.has_halved:
            now = self._now
            now.halvings = halvings = self.guard.halvings[:, None].astype(float)
            now.step, now.momentum = now.step * 0.5**halvings, now.momentum * 0.5**halvings

    def round(
        self,
        k: int,
        own_weight: Callable[[], Array | float],
        idle: Mask | None = None,
        begun: Indices | None = None,
    ) -> Generator[Request, Any, None]:
        """Yields each exchange's request and takes its reply. Rows that are `idle` keep their state.

        Up to the first exchange, rows that skipped ahead have the steps and draws of the round `begun`.
        """
        self.renumber(k)
        if begun is not None:
            self._renumber_rows(begun)
        update = self.method.algorithm.update(self._shown, self.state, self._now)
        plain = not (self._has_private or self.method.stale)
        reply: Any = None
        for phase in range(EXCHANGES_PER_ROUND + 1):
            try:
                request = update.send(reply)
            except StopIteration as finished:
                self._finish(self._now.k, finished.value, idle)
                return
            except FlockoptError:
                raise
            except Exception as error:
                raise self._failure(describe(error)) from error
            if begun is not None and not phase:
                self.renumber(k)
            if isinstance(request, Send):
                if not self._proven:
                    self._check_send(request)
                reply = yield request
                continue
            if not self._proven and not self._well_formed(request):
                raise self._failure(
                    "it must yield mix(name=array, ...), each array with a row per agent and 2 axes or more"
                )
            mixed = (yield request) if plain else (yield from self._adapted(phase, request, own_weight))
            reply = mixed[0] if len(mixed) == 1 else mixed
        raise self._failure(f"it mixes more than {EXCHANGES_PER_ROUND} times in a round")

    def restart(self, rows: Mask) -> None:
        """Give these rows the state of an agent that has just booted."""
        if self.guard:
            self.guard.reboot(rows)
        self._begin_again(rows, self.problem)

    def sample(self, rounds: int, calm: float | None = None) -> Sample:
        """With evidence of optimality, if each agent's last move is within about `calm` of its whole way."""
        x, problem = self.state.x, self.problem
        agreed = self.method.algorithm.agreement(self.state)
        cost = partial(problem.coupling.own_costs, problem, agreed=agreed)
        sample = Sample(rounds, x, None if agreed is x else agreed, cost(x), _peak(x - self._before))
        if self.guard and self.guard.has_halved:
            sample = dataclasses.replace(sample, halvings=int(self.guard.halvings.max()))
        is_calm = calm is not None and self._is_calm(sample.movement, calm)
        if isinstance(algorithm := self.method.algorithm, AdmmOnPrices):
            priced = algorithm.evidence(self.state, self._history.excursion) if is_calm else None
            sample = dataclasses.replace(sample, use=algorithm.use(self.state), priced=priced)
        elif is_calm:
            # A cost that fails near x leaves the answer unchecked, which the verdict says.
            with contextlib.suppress(FlockoptError):
                evidence = gather(problem, self._history, x, agreed, self._now.step, rounds)
                sample = dataclasses.replace(sample, evidence=evidence)
        if not self.method.average:
            return sample
        return dataclasses.replace(sample, average=self._average, average_cost=cost(self._average))

    def _renumber_rows(self, rounds: Indices) -> None:
        now, (step, momentum) = self._now, np.zeros((2, len(rounds), 1))
        k = now.k
        for each in np.unique(rounds).tolist():
            self.renumber(each)
            rows = rounds[:, None] == each
            step, momentum = np.where(rows, now.step, step), np.where(rows, now.momentum, momentum)
        self.renumber(k)
        # A method may count on a number where the rate is the same for all.
        now.step = now.step if np.all(step == now.step) else step
        now.momentum = now.momentum if np.all(momentum == now.momentum) else momentum
        self._draws.number = rounds + 1

    def _is_calm(self, movement: Array, calm: float) -> bool:
        if self._draws.only_estimated:
            return calm == np.inf  # Estimates cannot end a run, and many are needed.
        x = self.state.x
        way = np.maximum(_peak(x - self.problem.start), _peak(self._history.excursion))
        return calm == np.inf or bool((movement <= 10 * calm * way + 1e-12 * _peak(x)).all())

    def _begin_again(self, rows: Mask, problem: Problem) -> None:
        self.state = self._chosen(rows, self._initial_state(problem), self.state)
        self._weight = np.where(rows[:, None], 0.0, self._weight)
        self._history.forget(rows)
        self._reborn = rows if self._reborn is None else rows | self._reborn

    def _initial_state(self, problem: Problem) -> Any:
        if not inspect.isgeneratorfunction(self.method.algorithm.update):
            raise self._failure("its update must yield mix(...) at least once")
        self._draws.number = 0
        try:
            state = self.method.algorithm.init(problem)
        except FlockoptError:
            raise
        except Exception as error:
            raise self._failure(describe(error)) from error
        if (
            not dataclasses.is_dataclass(state)
            or np.shape(getattr(state, "x", 0)) != self.problem.start.shape
        ):
            raise self._failure("its state must be a dataclass whose field x is shaped like problem.start")
        return state

    def _well_formed(self, request: object) -> bool:
        rows = len(self.problem.start)
        if not isinstance(request, dict) or not request:
            return False
        return all(isinstance(a, np.ndarray) and a.ndim >= 2 and len(a) == rows for a in request.values())

    def _check_send(self, request: Send) -> None:
        rows, arrays = len(self.problem.links), request.arrays.values()
        if not arrays or not all(isinstance(a, np.ndarray) and a.ndim and len(a) == rows for a in arrays):
            raise self._failure("each array in send(name=array, ...) needs a row for each of problem.links")
        if self.method.stale:
            raise self._failure("it sends along links, and links.stale applies only to mixing")

    def _chosen(self, rows: Mask, picked: Any, otherwise: Any) -> Any:
        """A state with these agents' rows, and their links', from one state and the rest from another."""
        changes = {}
        for field in dataclasses.fields(otherwise):
            old, new = getattr(otherwise, field.name), getattr(picked, field.name)
            if isinstance(old, np.ndarray) and old is not new:
                # Where links and agents are equally many, each agent has one link, and the rows match.
                mask = rows if len(old) == len(rows) else rows[self.problem.links.agent]
                changes[field.name] = np.where(mask, new.T, old.T).T
            elif dataclasses.is_dataclass(old) and old is not new:
                changes[field.name] = self._chosen(rows, new, old)
        return dataclasses.replace(otherwise, **changes)

    def _finish(self, k: int, state: Any, idle: Mask | None) -> None:
        if type(state) is not type(self.state):
            raise self._failure("its update must return the new state")
        guard = self.guard
        if guard and (held := guard.holding(k)) is not None:
            idle = held if idle is None else idle | held
        if idle is not None:
            state = self._chosen(idle, self.state, state)
        x = state.x
        if not guard and not np.vdot(x, x) < self._limit:
            row = int(np.nan_to_num(_peak(x), nan=np.inf).argmax())
            raise DivergedError(str(self.problem.agents[row].id), k + 1)
        self._before, self.state, self._proven = self.state.x, state, True
        self._reborn = None
        self._history.add(k, x, self._now.step, idle)
        if guard and (again := guard.review(k, self._before, x, idle)) is not None:
            if guard.halvings.max() > MOST_HALVINGS:
                raise DivergedError(str(self.problem.agents[int(guard.halvings.argmax())].id), k + 1)
            self._begin_again(again, guard.from_calm())
            x = self.state.x
        if self.method.average:
            step = self._step.at(k + 1) * (1.0 if idle is None else ~idle[:, None])
            self._weight = self._weight + step
            self._average = self._average + step / np.maximum(self._weight, 1e-300) * (x - self._average)

    def _adapted(
        self, phase: int, request: Mix, own_weight: Callable[[], Array | float]
    ) -> Generator[Mix, Sequence[Array], list[Array]]:
        shared, like_x = self.problem.shared, self.problem.start.shape
        split = {name for name, array in request.items() if self._has_private and array.shape == like_x}
        public = {name: array[:, :shared] if name in split else array for name, array in request.items()}
        sent = {name: self._aged(phase, name, array) for name, array in public.items()}
        answers = []
        for name, mixed in zip(request, (yield sent), strict=True):
            if self.method.stale and self.method.conserve:
                # Full flows that arrive d rounds late would overshoot and oscillate.
                mixed = public[name] + (mixed - sent[name]) / (2 * self.method.stale + 1)
            elif self.method.stale:
                mixed = mixed + (own_weight() * (public[name] - sent[name]).T).T
            answers.append(np.hstack((mixed, request[name][:, shared:])) if name in split else mixed)
        return answers

    def _aged(self, phase: int, name: str, array: Array) -> Array:
        past = self._past.setdefault((phase, name), deque(maxlen=self.method.stale + 1))
        if self._reborn is not None:
            for age, old in enumerate(list(past)):
                past[age] = np.where(self._reborn, array.T, old.T).T
        past.append(array)
        return past[0]

    def _failure(self, cause: str) -> AgentError:
        who = f"agent {self.problem.agents[0].id}: " if len(self.problem.agents) == 1 else ""
        return AgentError(f"{who}the algorithm {type(self.method.algorithm).__name__} failed: {cause}")


def _peak(rows: Array) -> Array:
    peak: Array = np.abs(rows).max(axis=1)
    return peak
