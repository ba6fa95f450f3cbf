"""The test of `results/optimality.py`, made from sums so that no agent sees another's `Evidence`.

No agent can tell alone how far it is from the optimum, as that depends on the others' slopes and curvature.
So a first pass adds those up, which gives each agent the Newton step. In a second, each measures its own
error, and the largest counts. Only the latest subgradients are used, and normals are taken as they are.
"""

import math
from typing import Any

import numpy as np

from flockopt.algorithms.iteration import Sample
from flockopt.arrays import Array
from flockopt.live.scales import Scales
from flockopt.live.sums import Check, Finding, Sums
from flockopt.problems.coupling import Coupling, Sharing
from flockopt.problems.evidence import AggregateEvidence, Evidence, PriceEvidence
from flockopt.problems.resources import Totals
from flockopt.problems.vectors import times, transposed_times
from flockopt.results.lengths import (
    DIAGONAL_MARGIN,
    FLAT_MARGIN,
    NO_COST_MARGIN,
    ROUNDED,
    excused,
    least_length,
    lengths_of,
    rounding_of,
    share,
    travel_of,
    yielding,
)
from flockopt.results.newton_step import Inverse
from flockopt.results.price_optimality import price_errors


def check(sample: Sample, coupling: Coupling, count: int, whole: bool, scales: Scales) -> Check:
    """For the sample's rows, among `count` agents. Unless `whole`, only the curvature's diagonal travels."""
    if isinstance(coupling, Sharing):
        return _of_prices(sample, coupling.totals, count)
    evidence = sample.evidence or _unknown(sample.x, coupling)
    if coupling.shares_x:
        return _of_consensus(sample, evidence, coupling.size, whole, scales)
    return _of_aggregate(sample, evidence, scales)


class _Own:
    """The variables that are an agent's own: its private ones, or all in an aggregative problem."""

    def __init__(self, x: Array, evidence: Evidence, first: int, scales: Scales) -> None:
        self._scales = scales
        self._evidence, self._columns, self._x = evidence, np.s_[:, first:], x[:, first:]
        self.slope = evidence.slope[:, 0] + evidence.normal[:, 0]
        bend = np.abs(evidence.curvature)
        bent = times(bend, np.abs(x)) if bend.ndim == 3 else bend * np.abs(x)
        self.rounding = rounding_of(np.abs(self.slope) + evidence.steepness + bent)
        self.play = evidence.play + np.abs(evidence.normal[:, 0])
        way = np.maximum(np.abs(x - evidence.start), ROUNDED * scales.values)
        self.energy = (evidence.steepness * way).max(axis=1)
        self._way = way[self._columns]
        self._reach, self._steepness = _reach_and_steepness(
            self._way, evidence.steepness[self._columns], self.energy[:, None]
        )
        hessian = evidence.curvature[:, first:, first:] if bend.ndim == 3 else evidence.curvature[:, first:]
        self.inverse = Inverse(hessian, self._steepness / self._reach)
        travel = travel_of(self._x, evidence.start[self._columns])
        self.saving = (travel**2 / self.inverse.diagonal).max(axis=1, initial=0.0)

    def errors(self, force: Array, move: Array | float, saving: float) -> list[Array]:
        """The relative error, the distance and that of the start, if this force is left after this move."""
        evidence, own, inverse = self._evidence, self._columns, self.inverse
        step = -inverse.times(force)
        optimum = evidence.point[:, 0][own] + step + move
        noise = inverse.rounding(self.rounding[own])
        reach = np.maximum(np.sqrt(inverse.diagonal * saving), self._way)
        start, way = evidence.start[own], np.abs(self._x - optimum) + evidence.slack[:, 0][own]
        lengths = lengths_of(optimum, start, reach, np.zeros_like(optimum), noise)
        lengths = np.maximum(lengths, least_length(self._scales.values[own], optimum, start, noise))
        self._scales.learn(own[1], optimum, start, way, noise)
        noise = excused(noise, lengths, self._x)
        doubt = 0.0 if inverse.whole else (DIAGONAL_MARGIN - 1) * np.abs(step)
        room = self._reach * yielding(self.play[own], self._steepness)
        flat = FLAT_MARGIN * share(np.abs(inverse.flat_times(force)) - noise, room)
        error = np.max([share(way + doubt - noise, lengths), flat, evidence.shortfall.max()])
        return [
            np.array([error]),
            *(each.max(axis=1, initial=0.0) for each in (way, np.abs(optimum - start))),
        ]


def _of_consensus(sample: Sample, evidence: Evidence, size: int, whole: bool, scales: Scales) -> Check:
    x, point, start = (each[:, :size] for each in (sample.x, evidence.point[:, 0], evidence.start))
    own, bend = _Own(sample.x, evidence, size, scales), evidence.curvature
    slope, force, follow = own.slope[:, :size], own.slope[:, size:], None
    if bend.ndim == 3:
        # The private variables follow the shared ones, and are eliminated.
        follow = own.inverse.times_matrices(bend[:, size:, :size])
        slope = slope - transposed_times(follow, force)
        gross = np.abs(bend.diagonal(0, 1, 2)[:, :size])
        reduced = bend[:, :size, :size] - bend[:, size:, :size].mT @ follow
        reduced = reduced if whole else reduced.diagonal(0, 1, 2).clip(0)
    else:
        gross = bend[:, :size]
        reduced = gross[:, :, None] * np.eye(size) if whole else gross
    bent = times if whole else np.multiply
    ones, steepness, scale = np.ones(len(x)), evidence.steepness[:, :size], scales.values[:, :size]
    totals = yield Sums.over(
        [ones, point, start, steepness, own.play[:, :size], gross, reduced, slope - bent(reduced, point),
         own.rounding[:, :size]],
        [start, -start, -np.where(scale > 0, scale, np.inf), own.energy, own.saving,
         evidence.steepness.max(axis=1), ones * (bend.ndim == 2 or not whole)],
    )  # fmt: skip

    count, center, origin, steepness, play, gross, hessian, offset, rounding = totals.added
    highest, lowest, scale, energy, saving, steepest, rough = totals.largest
    center, origin, scale = center / count, origin / count, np.nan_to_num(-scale, posinf=0.0)
    way = np.max([np.abs(center - origin), (highest + lowest) / 2, ROUNDED * scale], axis=0)
    reach, steepness = _reach_and_steepness(way, steepness / count, energy)
    inverse = Inverse(hessian, count * steepness / reach, gross if whole else None)
    imbalance = (offset + bent(hessian, center)) * (steepest > 0)
    step = -inverse.times(imbalance)
    optimum = center + step
    saving = np.maximum(saving, (travel_of(optimum, origin) ** 2 / inverse.diagonal).max())
    left = slope + bent(reduced, optimum - point) - (imbalance + bent(hessian, step)) / count
    move = 0.0 if follow is None else -times(follow, optimum - point)
    noise, way_left = inverse.rounding(rounding), np.abs(x - optimum) + evidence.slack[:, 0, :size]
    scales.learn(slice(size), optimum, origin, way_left, noise)
    totals = yield Sums.over(
        [(count * inverse.times(left)) ** 2 * (steepest > 0)],
        [
            way_left,
            sample.movement,
            *own.errors(force * (steepest > 0), move, float(saving)),
        ],
    )

    (squares,), (apart, movement, error, distance, travel) = totals.added, totals.largest
    extent = np.maximum(np.sqrt(inverse.diagonal * saving), way)
    lengths = lengths_of(optimum, origin, extent, np.sqrt(squares / count), noise)
    lengths = np.maximum(lengths, least_length(scale, optimum, origin, noise))
    noise = excused(noise, lengths, optimum)
    shared = share(apart + rough * (DIAGONAL_MARGIN - 1) * np.abs(step) - noise, lengths)
    room = reach * yielding(play / count, steepness)
    flat = FLAT_MARGIN * share(np.abs(inverse.flat_times(imbalance)) - noise, room)
    errors = [error, flat, shared * (1.0 if steepest else NO_COST_MARGIN)]
    travel = np.max(np.r_[travel, np.abs(optimum - origin), np.sqrt(squares / count)])
    return _finding(errors, np.maximum(distance, apart.max()), movement)._replace(from_start=float(travel))


def _of_aggregate(sample: Sample, evidence: Evidence, scales: Scales) -> Check:
    """The unknowns that all share are u and the mean of ∇₂f, both at the optimum."""
    more, u, own = evidence.aggregate, sample.agreed, _Own(sample.x, evidence, 0, scales)
    assert more is not None and u is not None
    forces = np.concatenate((more.cross, more.jacobian.mT), axis=2)
    effects = np.concatenate((more.jacobian, more.cross.mT), axis=1)
    slope = own.slope - times(more.cross, u)
    known = np.hstack((more.phi, more.slope - times(more.curvature, u)))
    system = np.eye(known.shape[1]) + effects @ own.inverse.times_matrices(forces)
    system[:, u.shape[1] :, : u.shape[1]] -= more.curvature
    totals = yield Sums.over([system, known - times(effects, own.inverse.times(slope))], [own.saving])

    force = slope + forces @ np.linalg.solve(*totals.added)
    totals = yield Sums.over([], [*own.errors(force, 0.0, float(totals.largest[0])), sample.movement])
    error, distance, travel, movement = totals.largest
    return _finding([error], distance, movement)._replace(from_start=float(travel))


def _of_prices(sample: Sample, totals: Totals, count: int) -> Check:
    """An agent tells what it takes beyond its share, as its links do. Other sizes go as powers of two."""
    prices, use, priced = sample.agreed, sample.use, sample.priced
    assert prices is not None and use is not None and priced is not None
    each = totals.total / count
    sums = yield Sums.over(
        [np.ones(len(use)), use - each, *np.exp2(np.floor(np.log2([priced.gross, np.abs(use)])))],
        [prices, -prices, np.exp2(np.ceil(np.log2(priced.sensitivity))), priced.drag, priced.shortfall],
    )

    (present, beyond, gross, amounts), (highest, lowest, sensitivity, drag, shortfall) = (
        sums.added,
        sums.largest,
    )
    # Two agents with the extreme prices stand in for all.
    none = np.zeros(2)
    evidence = PriceEvidence(np.array([gross / 2] * 2), np.array([sensitivity] * 2), none, none, none, none)
    halves = (beyond + present * each + np.array([amounts, -amounts])) / 2
    pair = Sample(0, none, np.array([highest, -lowest]), none, none, use=halves, priced=evidence)
    violation, _, slackness = price_errors(pair, np.arange(2), totals)
    errors = np.array([violation, slackness, drag, shortfall])
    return _finding([*errors], errors.max(), np.zeros(()))


def _reach_and_steepness(way: Array, steepness: Array, energy: Array) -> tuple[Array, Array]:
    """With stand-ins for a variable that never moved, and for one that no cost feels."""
    reach = np.where(way > 0, way, 1.0)
    return reach, np.where(steepness > 0, steepness, energy / reach)


def _finding(errors: list[Any], distance: Array, movement: Array) -> Finding:
    figures = (float(np.max(np.hstack(errors))), float(distance), float(movement))
    return Finding(*figures) if all(map(math.isfinite, figures)) else Finding()


def _unknown(x: Array, coupling: Coupling) -> Evidence:
    """For a cost that fails near x. The agent still takes its turn, and the check cannot pass."""
    rows, width, size = *x.shape, coupling.size
    shapes = ((size,), (size, width), (size,), (width, size), (size, size))
    more = None if coupling.shares_x else AggregateEvidence(*(np.zeros((rows, *each)) for each in shapes))
    twice, once = np.zeros((rows, 2, width)), np.zeros_like(x)
    return Evidence(twice, twice, twice, twice, once, once, once, once, once, np.full(rows, np.inf), more)
