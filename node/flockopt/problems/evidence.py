"""What an agent tells of its cost and set near its x, so that the optimality conditions can be checked.

It is sums over the agent's rows, and never the rows. Each array has a row for each agent.
"""

from dataclasses import dataclass

from flockopt.arrays import Array


@dataclass(frozen=True)
class AggregateEvidence:
    """At the agent's own x and its own estimate of u."""

    phi: Array
    jacobian: Array
    slope: Array
    """∇₂f."""
    cross: Array
    """The derivative of ∇₁f by u."""
    curvature: Array
    """The derivative of ∇₂f by u."""


@dataclass(frozen=True)
class Evidence:
    """The first four have two versions, along axis 1: the latest, and the mean over recent rounds.

    At a kink any one subgradient may be far from balancing the others', while their mean does.
    """

    point: Array
    slope: Array
    """A subgradient at `point`. From a proximal method it includes the set's normal."""
    normal: Array
    """A normal of the set, in about the right proportion to the other agents'."""
    slack: Array
    """How far the place where `normal` holds is from x."""
    curvature: Array
    """The Hessian of the smooth costs; its diagonal, if the whole would be too large."""
    steepness: Array
    """How large the cost's subgradients are near x, in each coordinate."""
    play: Array
    """By how much they, with the set's normals, have differed from each other: 0 away from kinks and sets."""
    start: Array
    excursion: Array
    """How far each coordinate went from the start in the first rounds."""
    shortfall: Array
    """The relative error that a local solve may have left in `point` and `slope`."""
    aggregate: AggregateEvidence | None = None


@dataclass(frozen=True)
class PriceEvidence:
    """Of an agent that shares resources. Its x is its best at its own prices, but for the `drag`."""

    gross: Array
    """For each entry of the totals, the size of the terms of A x, as far as the prices decide them."""
    sensitivity: Array
    """For each entry, the relative error in x that a unit of error in its price could cause."""
    drag: Array
    """The relative error that the local solve's damping leaves."""
    room: Array
    """How far the agent's set lets it lower its use, valued at its prices; infinite if that is unknown."""
    shortfall: Array
    lengths: Array
