"""Noticing that a chosen step is too bold, from an agent's own values.

An agent that notices adds one to its count of halvings and begins the method again, from its last calm
point. The count travels with its states. Agents use only states with their own count, and one that hears
a greater count takes it and begins again too. So each count is a fresh run with one step for all, whose
sums owe nothing to the run that blew up. Momentum is halved with the step, as on a changing graph it can
blow up whatever the step.
"""

import copy
import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from flockopt.algorithms.rates import Rate
from flockopt.arrays import Array, Indices, Mask
from flockopt.problems.probing import length
from flockopt.problems.problem import Group, Problem
from flockopt.problems.user_code import AgentError

MOST_HALVINGS = 100

_EVERY, _LOOKS, _WINDOWS = 7, 5, 4
"""Every seventh move is looked at. Five looks make a window, and four windows show a trend."""
_NEVER = np.iinfo(np.int64).max


class Limits(NamedTuple):
    """What a stable run keeps within. Lengths are in the units of x, and hold for all agents."""

    move: float
    """About the longest move that the first step makes along a gradient."""
    slack: float
    """What a move may have besides, however small the step: from unlike starts and sets, noise, rounding."""
    ripple: float | None
    """The most that x may keep swinging by; None where the method or the links keep it moving."""
    crossing: float | None
    """A share of a bounded set, or of the way to go: too long a move to keep making, growing or not."""
    pause: int
    """Where sums hold only if all agents begin at once: the rounds that news needs to reach all. Else 0."""


class Guard:
    def __init__(self, limits: Limits, step: Rate, problem: Problem) -> None:
        self._limits, self._step, self._problem = limits, step, problem
        self._unit = limits.move + limits.slack
        rows = len(problem.start)
        self.halvings: Indices = np.zeros(rows, np.int64)
        """Each row's count. It is replaced, never changed in place."""
        self.has_halved = False
        self._heard = self.halvings
        self._calm = self._candidate = self._looked_at = problem.start
        self._was_calm = np.zeros(rows, bool)
        self._moves, self._strides = np.zeros((2, rows, _LOOKS))
        self._windows = np.zeros((rows, _WINDOWS))
        self._swinging = np.zeros(rows, np.int64)
        """For how many windows x has gone back and forth."""
        self._everyone = np.ones(rows, bool)
        self._failed = np.zeros(rows, bool)
        self._raise_in, self._resume_in = np.full(rows, _NEVER), np.zeros(rows, np.int64)
        self._k, self._alert = 0, False

    def hear(self, halvings: Indices) -> None:
        """The greatest count among the states that each row has received in an exchange."""
        if (halvings > self.halvings).any():
            self._heard = np.maximum(self._heard, halvings)
            self._alert = True

    def holding(self, k: int) -> Mask | None:
        """The rows that wait in round k for all to begin at once."""
        return self._resume_in > k if self._limits.pause and self._resume_in.max() > k else None

    def review(self, k: int, before: Array, x: Array, idle: Mask | None) -> Mask | None:
        """Judge round k. Returns the rows that must begin again, if any."""
        self._k = k + 1
        way, radius = x - self._problem.start, self._radius(k)
        bold = self._look(k, before, x, idle) if k % _EVERY == 0 else None
        if bold is None and not self._alert and np.vdot(way, way) <= radius * radius:
            return None
        beyond = self._failed | ~(np.vecdot(way, way) <= radius * radius)
        bold = beyond if bold is None else beyond | bold
        return self._count(k, bold if idle is None else bold & ~idle)

    def reboot(self, rows: Mask) -> None:
        """These rows forget all, as a process does that has restarted."""
        self.halvings = np.where(rows, 0, self.halvings)
        self._heard = np.where(rows, 0, self._heard)
        self._calm = np.where(rows[:, None], self._problem.start, self._calm)
        self._raise_in[rows], self._resume_in[rows] = _NEVER, 0
        self._forget_moves(rows)

    def from_calm(self) -> Problem:
        """The problem, with each row's last calm point as its start."""
        problem = copy.copy(self._problem)
        problem.start = problem.previous = self._calm
        return problem

    def watched(self) -> Problem:
        """The problem, with users' gradients checked: one such as exp's can overflow within a round."""
        if not any(group.owner for group in (*self._problem._costs, *self._problem._coupled)):
            return self._problem
        problem = copy.copy(self._problem)
        problem._costs, problem._coupled = (
            [_Watched(g.term, g.rows, g.size, g.owner, self) if g.owner else g for g in groups]
            for groups in (problem._costs, problem._coupled)
        )
        return problem

    def admits(self, row: int, method: str, x: Array, gradient: Array | None) -> bool:
        """Whether a user's gradient at x is one that the step can bear. None stands for an overflow."""
        admitted = gradient is not None and (size := math.sqrt(np.vdot(gradient, gradient))) < 1e140
        if admitted and method != "gradient_u":
            move = size * self._step.at(self._k) * 0.5 ** int(self.halvings[row])
            if method != "gradient":
                # An aggregative one answers to u as well as to x.
                admitted = move <= 1e3 * self._radius(self._k)
            elif move > 10 * self._unit:
                # Beyond this, αL is over 10 somewhere on the way from the start.
                admitted = move <= 10 * (self._unit + np.linalg.norm(x - self._problem.start[row]).item())
        if not admitted:
            self._failed[row], self._alert = True, True
        return admitted

    def _radius(self, k: int) -> float:
        """A stable run travels no faster than at first. A departure can add a move for each agent."""
        return 10 * (k + self._problem.count) * self._unit

    def _look(self, k: int, before: Array, x: Array, idle: Mask | None) -> Mask | None:
        """The rows whose moves have been too long for four windows, and are not dying down."""
        slot, limits = k // _EVERY % _LOOKS, self._limits
        active = self._everyone if idle is None else ~idle
        move, stride = x - before, x - self._looked_at
        np.copyto(self._moves[:, slot], np.vecdot(move, move), where=active)
        np.copyto(self._strides[:, slot], np.vecdot(stride, stride), where=active)
        self._looked_at = x if idle is None else np.where(active[:, None], x, self._looked_at)
        if slot < _LOOKS - 1:
            return None
        self._note_calm(x, active)
        # The median passes over the jumps that departures and returns bring.
        typical, windows = np.sqrt(np.sort(self._moves)[:, _LOOKS // 2]), self._windows
        np.copyto(windows, np.concatenate((windows[:, 1:], typical[:, None]), axis=1), where=active[:, None])
        # Chatter at a kink fades with the step: the one before any halving, so that halvings come to an end.
        chatter = 8 * limits.move * self._step.at(k) / self._step.at(0)
        # A neighbour that restarts pulls by a share of the way that we have come.
        longest = chatter + 2 * limits.slack + length(self._calm - self._problem.start)[:, 0] / 2
        if limits.crossing is not None:
            longest = np.minimum(longest, limits.crossing + (chatter if self._step.power else 0.0))
        long = windows.min(axis=1) > longest
        if limits.ripple is not None:
            swings = (self._moves > limits.ripple**2) & (self._strides < (0.3 * _EVERY) ** 2 * self._moves)
            np.copyto(self._swinging, (self._swinging + 1) * (swings.sum(axis=1) >= _LOOKS - 1), where=active)
            long |= self._swinging >= _WINDOWS
        return long & (typical >= 0.8 * windows.max(axis=1)) if long.any() else None

    def _note_calm(self, x: Array, active: Mask) -> None:
        """A point is one to begin again from once the windows before and after it were calm."""
        calm = self._moves.max(axis=1) <= self._unit**2
        self._calm = np.where((active & calm & self._was_calm)[:, None], self._candidate, self._calm)
        self._candidate = np.where(active[:, None], x, self._candidate)
        np.copyto(self._was_calm, calm, where=active)

    def _count(self, k: int, bold: Mask) -> Mask | None:
        """With a pause, a new count is told at the start of a block of rounds, and all begin at its end."""
        pause, told = self._limits.pause, self._heard > self.halvings
        block_end = (k // pause + 1) * pause if pause else k + 1
        self._raise_in[bold], self._resume_in[bold] = block_end, block_end + pause
        self._raise_in[told], self._resume_in[told] = _NEVER, block_end
        raised = self._raise_in <= k + 1
        self._raise_in[raised], self._failed[:] = _NEVER, False
        self._alert = bool(self._raise_in.min() < _NEVER)
        if not (again := bold | told | raised).any():
            return None
        self.halvings = self._heard = np.maximum(self._heard, self.halvings + raised)
        self.has_halved = True
        self._forget_moves(again)
        return again

    def _forget_moves(self, rows: Mask) -> None:
        self._moves[rows] = self._strides[rows] = self._windows[rows] = 0.0
        self._was_calm[rows], self._swinging[rows] = False, 0
        self._looked_at = np.where(rows[:, None], self._calm, self._looked_at)


@dataclass(frozen=True)
class _Watched(Group):
    guard: Guard | None = None

    def call(self, method: str, x: Array, *others: Array, shape: tuple[int, ...] | None = None) -> Array:
        """Zeros in place of a gradient that is not admitted, as its row will begin again."""
        if not shape:
            return super().call(method, x, *others, shape=shape)
        try:
            result = super().call(method, x, *others, shape=shape)
        except AgentError as error:
            if not isinstance(error.__cause__, OverflowError):
                raise
            result = None
        assert self.guard is not None and isinstance(self.rows, int)
        admitted = self.guard.admits(self.rows, method, x[self.rows], result)
        return result if admitted and result is not None else np.zeros(shape)
