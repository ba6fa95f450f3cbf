"""How far the agents are from the optimum, estimated from their `Evidence` alone.

The optimality conditions are that the agents agree, and that their subgradients and their sets' normals add
up to zero. What is left of that sum, divided by the costs' curvature, is a Newton step to the optimum. Each
coordinate's error is taken as a share of a length that the problem itself supplies, so no unit or offset
matters. docs/results.md describes the lengths.
"""

from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from flockopt.algorithms.iteration import Sample
from flockopt.arrays import Array, Indices, Mask
from flockopt.problems.coupling import Coupling, Sharing
from flockopt.problems.evidence import Evidence
from flockopt.problems.resources import Totals
from flockopt.problems.vectors import times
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
from flockopt.results.newton_step import AggregateModel, ConsensusModel, Step
from flockopt.results.price_optimality import price_errors

T = TypeVar("T")
_EPSILON = float(np.finfo(float).eps)


@dataclass(frozen=True)
class Residuals:
    error: float
    """The largest distance from the estimated optimum, as a share of its coordinate's length."""
    distance: float
    """The same in the variables' own units."""
    stationarity: float
    """What is left of the sum of subgradients and normals, as a share of their sizes."""
    disagreement: float
    """The largest distance from the agents' mean, as a share of its coordinate's length."""
    lengths: Array
    whole: bool
    """False if only the diagonal of the curvature was known."""
    singular: bool
    """Whether some direction has no curvature."""
    condition: float
    """Of the stiffest variable to the softest."""
    shortfall: float
    """The part of `error` that no more rounds would remove, as the local solves are no better."""
    excess: float = 0.0
    """The cost that going to the estimated optimum would save."""
    scatter: float = 0.0
    """What the agents' disagreement adds to the cost."""

    def to_plain(self) -> dict[str, float]:
        return {key: getattr(self, key) for key in ("error", "distance", "stationarity", "disagreement")}


def residuals(sample: Sample, rows: Mask | Indices, coupling: Coupling) -> Residuals | None:
    """For the problem of these agents. None if they gave no evidence, or none that is finite."""
    if isinstance(coupling, Sharing):
        return _of_prices(sample, rows, coupling.totals)
    if sample.evidence is None:
        return None
    evidence, x = only(sample.evidence, rows), sample.x[rows]
    agreed = coupling.agreed(sample.x, sample.agreed)[rows]
    scale = np.zeros_like(x)
    if len(x) < len(sample.x):
        # The first rounds went as far as agents pulled them that are now gone.
        scale, evidence = evidence.excursion, replace(evidence, excursion=ROUNDED * evidence.excursion)
    try:
        found = [
            _Estimate(evidence, x, agreed, coupling, version).residuals(scale)
            for version in _versions(evidence)
        ]
    except np.linalg.LinAlgError:
        return None
    if not (found := [each for each in found if np.isfinite(each.error)]):
        return None
    return replace(min(found, key=lambda each: each.error), excess=min(each.excess for each in found))


def _of_prices(sample: Sample, rows: Mask | Indices, totals: Totals) -> Residuals | None:
    if sample.priced is None:
        return None
    violation, disagreement, slackness = price_errors(sample, rows, totals)
    lengths, drag = sample.priced.lengths[rows], float(sample.priced.drag[rows].max())
    shortfall = float(sample.priced.shortfall[rows].max())
    if not np.isfinite(error := float(np.max([violation, slackness, drag, shortfall]))):
        return None
    # An agent that stays at a bound has no length of its own.
    lengths = np.where(lengths > 0, lengths, lengths.max())
    return Residuals(
        error, error * float(lengths.max()), drag, disagreement, lengths,
        whole=True, singular=False, condition=1.0, shortfall=shortfall,
    )  # fmt: skip


def _versions(evidence: Evidence) -> range:
    alike = all(np.array_equal(each[:, 0], each[:, 1]) for each in (evidence.slope, evidence.normal))
    return range(1 if alike else 2)


class _Estimate:
    def __init__(self, evidence: Evidence, x: Array, agreed: Array, coupling: Coupling, version: int) -> None:
        self._evidence, self._x, self._agreed, self._version = evidence, x, agreed, version
        self._shared = coupling.size if coupling.shares_x else 0
        self._center = self._common(evidence.point[:, version], np.mean)
        self._start = self._common(evidence.start, np.mean)
        self._slope = evidence.slope[:, version] + self._bent(self._center - evidence.point[:, version])
        way = np.maximum(np.abs(self._center - self._start), self._common(evidence.start, np.ptp) / 2)
        reach = np.maximum(way, self._common(evidence.excursion, np.max))
        # A coordinate that never moved has no length. Any will do, as only shares of it are used.
        self._reach = np.where(reach > 0, reach, 1.0)
        self._moved = reach > 0
        steepness = self._common(evidence.steepness, np.mean)
        # One that no cost feels may still be tied to others by a set.
        energy = (steepness * reach).max()
        self._steepness = np.where(steepness > 0, steepness, energy / self._reach)
        self._model: ConsensusModel | AggregateModel
        if evidence.aggregate is None:
            self._model = ConsensusModel(evidence.curvature, self._steepness / self._reach, self._shared)
        else:
            self._model = model = AggregateModel(
                evidence.curvature, self._steepness / self._reach, evidence.aggregate, agreed
            )
            self._slope = self._slope + model.offset()

    def residuals(self, scale: Array) -> Residuals:
        evidence, x, model = self._evidence, self._x, self._model
        slopes = self._balanced() if evidence.steepness.any() else np.zeros_like(x)
        step = model.step(slopes)
        whole = evidence.curvature.ndim == 3
        optimum = self._center + step.whole
        sizes = np.abs(slopes) + evidence.steepness
        noise = model.rounding(rounding_of(sizes + self._bent(np.abs(x), absolute=True)))
        lengths = self._lengths(optimum, slopes + self._bent(step.whole), noise)
        lengths = np.maximum(lengths, least_length(self._common(scale, np.max), optimum, self._start, noise))
        noise = excused(noise, lengths, x)
        way = np.abs(x - optimum) + evidence.slack[:, self._version]
        doubt = 0.0 if whole else (DIAGONAL_MARGIN - 1) * np.abs(step.whole)
        flat = FLAT_MARGIN * share(np.abs(step.flat) - noise, self._reach * self._yielding(slopes))
        shortfall = float(evidence.shortfall.max())
        if evidence.aggregate is None:
            disagreement = share(np.abs(x - self._common(x, np.mean)) - noise, lengths)
            # With sets alone nothing shows at what angle they meet, and a narrow one hides a long way.
            disagreement *= 1.0 if evidence.steepness.any() else NO_COST_MARGIN
        else:
            disagreement = self._lag(lengths)
        return Residuals(
            max(share(way + doubt - noise, lengths), flat, disagreement, shortfall),
            float(way.max()),
            share(
                np.abs(step.imbalance), np.abs(model.imbalance(sizes + self._bent(lengths, absolute=True)))
            ),
            disagreement,
            lengths,
            whole,
            model.singular,
            self._condition(),
            shortfall,
            self._rise(x - optimum) + self._kinks_rise(slopes, step),
            self._rise(x - self._common(x, np.mean)),
        )

    def _rise(self, way: Array) -> float:
        return abs(float(np.vdot(way, self._bent(way)))) / 2

    def _kinks_rise(self, slopes: Array, step: Step) -> float:
        """In flat directions, at kinks and at sets' edges, cost grows with distance and not its square."""
        evidence, version = self._evidence, self._version
        flat = np.abs(slopes.mean(axis=0) * step.flat).sum()
        edges = np.vdot(np.abs(slopes - self._slope), evidence.slack[:, version])
        return float(flat + edges + np.vdot(evidence.play, np.abs(self._x - self._center)) / 2)

    def _yielding(self, slopes: Array) -> Array:
        play = self._common(self._evidence.play + np.abs(slopes - self._slope), np.mean)
        return yielding(play, self._steepness)

    def _balanced(self) -> Array:
        """The slopes, with the multiple of the normals that balances them best."""
        normal, model = self._evidence.normal[:, self._version], self._model
        weighted = model.imbalance(normal) * model.softness
        if (size := np.vdot(weighted, model.imbalance(normal))) == 0:
            return self._slope
        return self._slope + max(0.0, -float(np.vdot(weighted, model.imbalance(self._slope)) / size)) * normal

    def _lengths(self, optimum: Array, slopes: Array, noise: Array) -> Array:
        travel = travel_of(optimum, self._start)
        # How far each coordinate could go for as much cost as the whole way has saved.
        softness = self._model.softness
        extent = np.sqrt(softness * (travel**2 / softness).max())
        reach = np.maximum(extent, self._moved * self._reach)
        return lengths_of(optimum, self._start, reach, self._model.dissent(slopes), noise)

    def _lag(self, lengths: Array) -> float:
        """How far the agents' estimates are from the true aggregate."""
        aggregate = self._evidence.aggregate
        assert aggregate is not None
        noise = 1024 * _EPSILON * np.abs(aggregate.phi).max(axis=0)
        lag = np.abs(self._agreed - aggregate.phi.mean(axis=0)) - noise
        return share(lag, times(np.abs(aggregate.jacobian), lengths).mean(axis=0))

    def _condition(self) -> float:
        bend = self._evidence.curvature.sum(axis=0)
        diagonal = bend.diagonal() if bend.ndim == 2 else bend
        return float(diagonal.max() / diagonal[diagonal > 0].min(initial=np.inf))

    def _common(self, rows: Array, reduce: Any) -> Array:
        """The shared variables reduced over the agents, and each agent's others by themselves."""
        common = reduce(rows[None], axis=0)
        common[:, : self._shared] = reduce(rows[:, : self._shared], axis=0)
        return np.asarray(common)

    def _bent(self, way: Array, absolute: bool = False) -> Array:
        bend = np.abs(self._evidence.curvature) if absolute else self._evidence.curvature
        return times(bend, way) if bend.ndim == 3 else bend * way


def only(arrays: T, rows: Mask | Indices) -> T:
    if isinstance(arrays, np.ndarray):
        return arrays if rows.dtype == bool and rows.all() else arrays[rows]  # type: ignore[return-value]
    if arrays is None or isinstance(arrays, int):
        return arrays
    return type(arrays)(**{name: only(value, rows) for name, value in vars(arrays).items()})
