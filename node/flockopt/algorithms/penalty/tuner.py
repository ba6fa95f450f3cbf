"""When an agent refreshes its metric, how it reaches the neighbours, and the penalties that come of it."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from flockopt.algorithms.penalty.balance import rebalanced
from flockopt.algorithms.penalty.metric import Metric, diagonal
from flockopt.algorithms.penalty.own import first_guess, own_hessian, shared_part
from flockopt.algorithms.requests import Received
from flockopt.arrays import Array, Mask
from flockopt.problems.problem import Problem

_EARLY, _GROWTH, _LAST = 24, 1.06, 10_000
"""It refreshes at each age up to the first, then ever more rarely, and never after the last."""
_AWAKE, _QUIET = 100, 24
"""For a new problem: the age that it is set back to, and the rounds before it balances again."""
_PATIENCE = 8
"""Rounds for which a new agent waits to take over a neighbour's metric, before it trusts its own guess."""
_DAMPING = 1e-6

Held = Callable[[Array], Mask]
"""From each agent's mean target at its last refresh, to the agents whose penalty must not fall."""


@dataclass(slots=True)
class Tuner:
    """The first fields have a row for each agent, and those from `theirs` on a row for each link."""

    metric: Metric
    guess: Array
    damping: Array
    """The small penalty on the moves of private variables, which keeps the local solve definite."""
    private_then: Array
    version: Array
    note: Array
    """The version and the metric, as they are sent."""
    age: Array
    due: Array
    exchanges: Array
    """Like `age`, but a round counts only by the share of the links that were heard in it."""
    balanced_until: Array
    """The age up to which moves leave the stand-in as it is."""

    theirs: Array
    """The neighbour's metric, packed."""
    their_matrix: Array
    """What it sums to, as a triangle."""
    their_version: Array
    """0 until one has been taken up."""
    acknowledged: Array
    resting: Mask
    """The note went in the last exchange, so no acknowledgement could have come yet."""
    then: Array
    """The target and the price at the last refresh."""

    @staticmethod
    def begin(problem: Problem, whole: bool) -> "Tuner":
        x, shared, owners = problem.start, problem.shared, problem.links.agent
        hessian = own_hessian(problem, x, np.zeros(len(x)), whole)
        guess = first_guess(problem, hessian)
        damping = _DAMPING * guess[:, shared:]
        shape = np.tile(np.eye(shared), (len(x), 1, 1)) if whole else np.zeros((len(x), 0))
        metric = Metric(shared_part(hessian, shared, damping), np.log(guess[:, :shared]), shape)
        metric = metric.coarse() if problem.links.compressed else metric
        ones, zeros = np.ones(len(x)), np.zeros(len(owners))
        then = np.stack((x[owners, :shared], np.zeros((len(owners), shared))), axis=1)
        theirs = metric.packed()[owners]
        return Tuner(
            metric,
            guess,
            damping,
            x[:, shared:],
            ones,
            _note(ones, metric),
            0 * ones,
            ones,
            0 * ones,
            0 * ones,
            theirs,
            metric.summed(theirs),
            zeros,
            zeros,
            zeros > 0,
            then,
        )

    def going(self, problem: Problem) -> Mask:
        """The links on which the note goes now."""
        return np.asarray((self.acknowledged != self.version[problem.links.agent]) & ~self.resting)

    def heard(self, problem: Problem, got: Received) -> "Tuner":
        """Take in the neighbours' notes and acknowledgements."""
        links, (notes, noted) = problem.links, got.notes["metric"]
        acknowledged = np.where(got.arrived, np.rint(got["seen"]), self.acknowledged * ~got.fresh)
        share = links.sum(got.arrived) / np.maximum(links.degrees, 1)
        new = replace(self, acknowledged=acknowledged, age=self.age + 1, exchanges=self.exchanges + share)
        new.resting = self.going(problem) & got.arrived
        if not (noted.any() or got.fresh.any()):
            return new
        # A restarted neighbour's first guess may be far off, and would give the prices a blow.
        trusted = (notes[:, 0] > 1) | (self.version[links.agent[noted]] == 1)
        taken = noted.copy()
        taken[noted] = trusted
        packed = notes[:, 1:] if trusted.all() else notes[trusted, 1:]
        new.theirs = _replaced(self.theirs, taken, packed)
        new.their_matrix = _replaced(self.their_matrix, taken, self.metric.summed(packed))
        new.their_version = self.their_version * ~got.fresh
        met = taken & (new.their_version == 0)
        new.their_version[taken] = notes[trusted, 0]
        if (changed := got.fresh | met).any():
            new = new.roused(links.sum(changed) > 0)
        seasoned = new.their_version > 1
        if (adopts := (self.version == 1) & (links.sum(seasoned) > 0)).any():
            mean = self.metric.averaged(new.theirs, links, seasoned, 1.0 - adopts)
            new.metric = self.metric.where(adopts, mean)
        return new

    def roused(self, moved: Mask) -> "Tuner":
        """Refresh often again: the optimum moves when an agent comes or goes, and the curvature with it."""
        age = np.where(moved, np.minimum(self.age, _EARLY // 2), self.age)
        return replace(
            self,
            age=age,
            exchanges=np.minimum(self.exchanges, age),
            due=np.where(moved, age, self.due),
            balanced_until=self.balanced_until * ~moved,
        )

    def carried(self, solved: Mask) -> "Tuner":
        """To another problem. Refreshes must not grow ever rarer, as the curvature may keep changing.

        The first moves after a problem that was `solved` show how it changed, and not how to balance.
        """
        age = np.minimum(self.age, _AWAKE)
        due = np.minimum(self.due - self.age, (_GROWTH - 1) * _AWAKE) + age
        return replace(
            self,
            age=age,
            exchanges=np.minimum(self.exchanges, age),
            due=due,
            balanced_until=solved * (age + _QUIET),
        )

    def penalties(self, problem: Problem, factor: Array) -> Array:
        """Each link's: its agent's `factor` times the mean of the two ends' matrices."""
        owners = problem.links.agent
        total = self.metric.summed(self.metric.packed())[owners]
        total += self.their_matrix
        total *= factor[owners, None] / 2
        return self.metric.square(total)

    def refreshed(
        self, problem: Problem, x: Array, now: Array, counted: Mask, penalty: Array, held: Held | None = None
    ) -> "Tuner":
        """`now` holds each link's target and price, and `penalty` is the one that led to them."""
        links, shared = problem.links, problem.shared
        due = (self.age >= self.due) & (self.age <= _LAST)
        if due.any():
            due &= (self.age > _PATIENCE) | (links.sum(counted) > 0)
        if not due.any():
            return self
        hessian = shared_part(
            own_hessian(problem, x, self.exchanges, self.metric.whole), shared, self.damping
        )
        mean = self.metric.averaged(self.theirs, links, counted, np.ones(len(x)))
        # The first move only shows where the agents started.
        telling = (counted & ((self.version > 1) & (self.age > self.balanced_until))[links.agent])[
            :, None, None
        ]
        blended = self.metric.refreshed(mean, hessian)
        metric, energy = rebalanced(
            blended,
            np.log(self.guess[:, :shared]),
            links,
            penalty,
            now * counted[:, None, None],
            (now - self.then) * telling,
        )
        if held:
            before = links.sum(self.then[:, 0], counted) / np.maximum(links.sum(counted), 1)[:, None]
            metric.scale = np.where(
                held(before)[:, None], np.maximum(metric.scale, blended.scale), metric.scale
            )
        private, rows = x[:, shared:], due[:, None]
        dragging = self.damping * (private - self.private_then) ** 2 > _DAMPING * energy
        dragging &= self.damping > _DAMPING**3 * self.guess[:, shared:]
        # From a far start, a cost such as exp flattens for long, and a stale penalty would hold x back.
        flattening = (diagonal(metric.bend) < 0.95 * diagonal(self.metric.bend)).all(axis=1)
        hurried = (self.age < _EARLY) | (flattening & (metric.smooth_share()[:, 0] > 0.99))
        metric = metric.coarse() if links.compressed else metric
        metric, version = self.metric.where(due, metric), self.version + due
        return replace(
            self,
            metric=metric,
            damping=np.where(rows & dragging, 0.1 * self.damping, self.damping),
            private_then=np.where(rows, private, self.private_then),
            version=version,
            note=_note(version, metric),
            due=np.where(due, np.where(hurried, self.age + 1, _GROWTH * self.age), self.due),
            resting=self.resting & ~due[links.agent],
            then=np.where(due[links.agent, None, None], now, self.then),
        )


def _replaced(old: Array, rows: Mask, new: Array) -> Array:
    if rows.all():
        return new
    changed = old.copy()
    changed[rows] = new
    return changed


def _note(version: Array, metric: Metric) -> Array:
    return np.hstack((version[:, None], metric.packed()))
