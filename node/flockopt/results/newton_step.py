"""The step to where the agents' quadratic models have their joint minimum.

Where the costs have no curvature, as in a linear programme, a stand-in takes its place: the costs'
steepness over the distance that matters. The step in those directions is returned apart as well.
"""

from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array
from flockopt.problems.evidence import AggregateEvidence
from flockopt.problems.vectors import times, transposed_times

_ROUNDING = 1e-15
"""Of the largest eigenvalue. Exactly collinear columns leave up to a fifth of this."""


class Inverse:
    """Of a Hessian or a stack of them, each whole or as its diagonal."""

    def __init__(self, hessian: Array, stand_in: Array, gross: Array | None = None) -> None:
        """`gross` is the diagonal before any subtraction, which tells rounding from curvature."""
        self.whole = hessian.ndim > stand_in.ndim
        diagonal = np.abs(hessian.diagonal(0, -2, -1) if self.whole else hessian) if gross is None else gross
        weights = np.where(diagonal > 0, diagonal, np.where(stand_in > 0, stand_in, 1.0))
        self.singular = bool((diagonal == 0).any())
        if not self.whole:
            self._all, self._flat = 1 / weights, (diagonal == 0) / weights
            return
        roots = np.sqrt(weights)[..., None]
        scaled = hessian / roots / roots.mT
        values, vectors = np.linalg.eigh((scaled + scaled.mT) / 2)
        flat = np.abs(values) < _ROUNDING * np.maximum(values[..., -1:], 1.0)
        self.singular = bool(flat.any())
        values = np.where(flat, transposed_times(vectors**2, np.maximum(stand_in / weights, 1.0)), values)
        vectors = vectors / roots
        self._all = (vectors / np.abs(values)[..., None, :]) @ vectors.mT
        self._flat = (vectors * (flat / np.abs(values))[..., None, :]) @ vectors.mT

    @property
    def diagonal(self) -> Array:
        return self._all.diagonal(0, -2, -1) if self.whole else self._all

    def times(self, vectors: Array) -> Array:
        return times(self._all, vectors) if self.whole else self._all * vectors

    def flat_times(self, vectors: Array) -> Array:
        return times(self._flat, vectors) if self.whole else self._flat * vectors

    def times_matrices(self, matrices: Array) -> Array:
        return self._all @ matrices if self.whole else self._all[..., None] * matrices

    def rounding(self, errors: Array) -> Array:
        """The most that errors of this size in a vector can change its product."""
        return times(np.abs(self._all), errors) if self.whole else self._all * errors


@dataclass(frozen=True)
class Step:
    """Each with a row for each agent."""

    whole: Array
    flat: Array
    """Its part in the directions without curvature."""
    imbalance: Array
    """The gradient that it answers."""


class ConsensusModel:
    """Each agent's private variables are eliminated first, so the work grows only with their number."""

    def __init__(self, hessian: Array, stand_in: Array, shared: int) -> None:
        self._shared, self._hessian = shared, hessian
        whole, total = hessian.ndim == 3, stand_in[:, :shared].sum(axis=0)
        own = hessian[:, shared:, shared:] if whole else hessian[:, shared:]
        self._own = Inverse(own, stand_in[:, shared:])
        if whole:
            self._follow = self._own.times_matrices(hessian[:, shared:, :shared])
            summed = hessian[:, :shared, :shared].sum(axis=0)
            reduced = summed - np.tensordot(hessian[:, shared:, :shared], self._follow, ([0, 1], [0, 1]))
            self._common = Inverse(reduced, total, np.abs(summed.diagonal()))
        else:
            self._common = Inverse(hessian[:, :shared].sum(axis=0), total)
        self.singular = self._common.singular
        self.softness = self._joined(self._common.diagonal, self._own.diagonal)
        """How far a unit of force would move each coordinate."""

    def imbalance(self, slopes: Array) -> Array:
        return self._joined(slopes[:, : self._shared].sum(axis=0), slopes[:, self._shared :])

    def step(self, slopes: Array) -> Step:
        total, own = slopes[:, : self._shared].sum(axis=0), slopes[:, self._shared :]
        if self._common.whole:
            total = total - transposed_times(self._follow, own).sum(axis=0)
        common = -self._common.times(total)
        private = -self._own.times(own) - (self._follow @ common if self._common.whole else 0.0)
        flat = self._joined(self._common.flat_times(total), self._own.flat_times(own))
        return Step(self._joined(common, private), flat, self.imbalance(slopes))

    def rounding(self, errors: Array) -> Array:
        total = errors[:, : self._shared].sum(axis=0)
        return self._joined(self._common.rounding(total), self._own.rounding(errors[:, self._shared :]))

    def dissent(self, slopes: Array) -> Array:
        """How far the typical agent would move the shared variables, if all had its slope."""
        own = slopes[:, : self._shared]
        ways = len(own) * self._common.times(own - own.mean(axis=0))
        return self._joined(np.sqrt((ways**2).mean(axis=0)), np.zeros_like(slopes[:, self._shared :]))

    def _joined(self, common: Array, private: Array) -> Array:
        return np.hstack((np.broadcast_to(common, (len(private), self._shared)), private))


class AggregateModel:
    """Each agent's x is eliminated, which leaves the change of u and the mean of ∇₂f to be found."""

    def __init__(
        self, hessian: Array, stand_in: Array, aggregate: AggregateEvidence, estimates: Array
    ) -> None:
        self._own, self._aggregate = Inverse(hessian, stand_in), aggregate
        self._lag = aggregate.phi.mean(axis=0) - estimates
        self._pull = (aggregate.slope + times(aggregate.curvature, self._lag)).mean(axis=0)
        self._forces = np.concatenate((aggregate.cross, aggregate.jacobian.mT), axis=2)
        self._effects = np.concatenate((aggregate.jacobian, aggregate.cross.mT), axis=1)
        size = estimates.shape[1]
        self._system = np.eye(2 * size) + (self._effects @ self._own.times_matrices(self._forces)).mean(
            axis=0
        )
        self._system[size:, :size] -= aggregate.curvature.mean(axis=0)
        self.softness, self.singular = self._own.diagonal, self._own.singular

    def offset(self) -> Array:
        """What each agent's slope lacks of the whole cost's gradient."""
        aggregate = self._aggregate
        return np.asarray(times(aggregate.cross, self._lag) + aggregate.jacobian.mT @ self._pull)

    def imbalance(self, slopes: Array) -> Array:
        return slopes

    def step(self, slopes: Array) -> Step:
        alone = times(self._effects, self._own.times(slopes)).mean(axis=0)
        forces = slopes + self._forces @ np.linalg.solve(self._system, -alone)
        return Step(-self._own.times(forces), self._own.flat_times(forces), slopes)

    def rounding(self, errors: Array) -> Array:
        return self._own.rounding(errors)

    def dissent(self, slopes: Array) -> Array:
        return np.zeros_like(slopes)
