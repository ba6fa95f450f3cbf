"""How a run that went the distance is to be called, and what the user must be told about it."""

from dataclasses import dataclass, field

import numpy as np

from flockopt.errors import listing
from flockopt.results.metrics import Evaluator, Snapshot
from flockopt.results.result import Status
from flockopt.results.spec import RunSpec


@dataclass
class Verdict:
    status: Status
    message: str
    warnings: list[str] = field(default_factory=list)


INTERRUPTED = Verdict("interrupted", "Interrupted; the result holds the last round that all agents reported.")


def diverged(cause: str) -> Verdict:
    advice = (
        "Try a step a tenth the size and less momentum, and check that each gradient is finite on its set."
    )
    return Verdict("diverged", f"Diverged: {cause}. {advice}")


@dataclass(frozen=True)
class Ending:
    """What is known of a run that went the distance."""

    rows: list[dict[str, float]]
    last: Snapshot
    groups: list[list[str]]
    """The components that the remaining agents ended in."""
    settled: bool
    """Whether it met its tolerance."""
    disturbed_at: int | None
    """The last round in which an agent or a link was given up or came back."""
    drift: float
    """How far a coordinate moved over the last quarter of the rounds."""


def judge(spec: RunSpec, evaluator: Evaluator, ending: Ending) -> Verdict:
    final, groups = ending.rows[-1], ending.groups
    rounds = int(final["round"])
    if _running_away(ending.rows):
        return diverged(f"the agents were still speeding up in round {rounds}")
    apart = len(groups) == 1 and final["consensus_error"] > 0 and evaluator.sets_are_apart(ending.last)
    if ending.settled and not apart and not evaluator.flaw:
        verdict = Verdict("converged", f"Converged to within {spec.tolerance:g} after {rounds} rounds.")
    else:
        verdict = Verdict("completed", f"Completed {rounds} rounds.")
    if doubt := _doubt(evaluator, ending, apart):
        verdict.warnings.append(doubt)
    if ending.disturbed_at is not None and spec.rules.compensation != "ledger":
        verdict.warnings.append("Agents or links came or went with no ledger, so the answer may be wrong.")
    if spec.tolerance and not ending.settled:
        verdict.warnings.append(f"The tolerance of {spec.tolerance:g} was not reached.")
    missing = [id for id, present in zip(spec.ids, ending.last.present, strict=True) if not present]
    if missing:
        verdict.status = "degraded"
        verdict.message = (
            f"Finished without {listing(missing)}, so the answer is to the remaining agents' problem."
        )
    if len(groups) > 1:
        names = listing((f"{{{listing(group)}}}" for group in groups), 6)
        split = f"The agents ended in {len(groups)} separate components, each with its own answer: {names}."
        verdict.status, verdict.message = "degraded", f"{verdict.message} {split}" if missing else split
    return verdict


def _doubt(evaluator: Evaluator, ending: Ending, apart: bool) -> str | None:
    """The first reason, if any, not to take the answer for the optimum."""
    final, last, settled = ending.rows[-1], ending.last, ending.settled
    size = max(float(np.abs(last.sample.x[last.present]).max()), 1e-3)
    spread = final["consensus_error"] if len(ending.groups) == 1 else 0.0
    differ = f"The agents do not agree: they differ from their mean by up to {spread:.2g}."
    if apart:
        return f"{differ} Their sets have no common point, so the problem has no solution."
    if evaluator.flaw:
        return f"This is no optimum: {evaluator.flaw}."
    if not settled and spread > 0.01 * max(
        float(np.abs(evaluator.agreed(last.sample)[last.present]).max()), 1e-3
    ):
        unless = ", or their sets do not meet" if evaluator.may_be_infeasible else ""
        return f"{differ} They need more rounds or a smaller step{unless}."
    if (
        not settled
        and ending.disturbed_at is not None
        and (final["round"] - ending.disturbed_at < 10 or max(final["movement"], spread) > 1e-7 * size)
    ):
        return (
            f"The answer has not settled since agents or links came or went in round {ending.disturbed_at}."
        )
    whole = last.present.all() and len(ending.groups) == 1
    # Where many points are optimal, a distance alone means nothing.
    if (
        whole
        and evaluator.reference
        and final["distance"] > 0.05 * size
        and abs(final["gap"]) > 0.01 * abs(evaluator.reference.objective) + 1e-9
    ):
        return f"The answer is {final['distance']:.2g} from the reference optimum: try another step."
    if not settled and (final["movement"] > 0.01 * size or ending.drift > 0.03 * size):
        return f"The agents are still on their way, moving by {final['movement']:.2g} a round."
    return None


def _running_away(rows: list[dict[str, float]]) -> bool:
    """Growth too slow to overflow: the last moves dwarf the first ones, and those of half-way."""
    moves = [row["movement"] for row in rows[1:]]
    halfway = [row["movement"] for row in rows if row["round"] <= 0.75 * rows[-1]["round"]]
    return (
        len(moves) > 8
        and moves[-1] > 10 * max(moves[:4]) > 0
        and moves[-1] > 2 * max(halfway, default=np.inf)
    )
