"""What is known of a run that went the distance: the facts that its verdict rests on."""

from dataclasses import dataclass

import numpy as np

from flockopt.problems.solvers.reference import Reference
from flockopt.problems.vectors import largest
from flockopt.results.metrics import Evaluator, Snapshot
from flockopt.results.optimality import Residuals, residuals

_MOST_COMPONENTS_CHECKED = 100


@dataclass(frozen=True)
class AgainstReference:
    """The answer beside the central optimum of the agents that remain."""

    optimum: float
    gap: float
    distance: float
    error: float
    """The distance as a share of the same lengths as `Residuals.error`."""


@dataclass(frozen=True)
class Ending:
    rows: list[dict[str, float]]
    last: Snapshot
    groups: list[list[int]]
    """The components that the remaining agents ended in."""
    settled: bool
    """Whether it met its tolerance."""
    disturbed_at: int | None
    """The last round in which an agent or a link was given up or came back."""
    cut_off: list[int]
    """Agents that their neighbours count on, and whose states no longer reach them."""
    residuals: Residuals | None
    """Of the component that is worst off."""
    reference: AgainstReference | None
    one_sided: str | None = None
    """Who cannot reach whom, where one-way links still join the components."""
    silent_links: str | None = None


def assess(
    evaluator: Evaluator, rows: list[dict[str, float]], last: Snapshot, groups: list[list[int]],
    *, settled: bool, disturbed_at: int | None, cut_off: list[int],
) -> Ending:  # fmt: skip
    members = [last.present] if len(groups) == 1 else map(np.array, groups[:_MOST_COMPONENTS_CHECKED])
    each = [residuals(last.sample, group, evaluator.coupling) for group in members]
    known = [found for found in each if found is not None]
    worst = max(known, key=lambda found: found.error) if len(known) == len(each) else None
    reference = None
    if len(groups) == 1:
        reference = evaluator.reference if last.present.all() else evaluator.survivors(last)
    against = _against(reference, last, rows[-1]["objective"], worst) if reference else None
    return Ending(rows, last, groups, settled, disturbed_at, cut_off, worst, against)


def _against(
    reference: Reference, last: Snapshot, objective: float, found: Residuals | None
) -> AgainstReference:
    width = reference.x.shape[1]
    way = last.sample.x[last.present, :width] - reference.x
    lengths = largest(reference.x) if found is None else found.lengths[:, :width]
    error = largest(way / np.maximum(lengths, 1e-300))
    return AgainstReference(reference.objective, objective - reference.objective, largest(way), error)
