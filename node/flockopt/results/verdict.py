"""How a run that went the distance is to be called, and what the user must be told about it."""

from dataclasses import dataclass, field, replace

import numpy as np

from flockopt.algorithms.iteration import DivergedError
from flockopt.errors import listing
from flockopt.problems.coupling import Sharing
from flockopt.results.batch_verdict import finding
from flockopt.results.doubts import doubts
from flockopt.results.ending import Ending
from flockopt.results.metrics import Evaluator
from flockopt.results.resource_verdict import cannot_be_met, claimed_by_each, still_missed
from flockopt.results.result import Status
from flockopt.results.spec import RunSpec


@dataclass
class Verdict:
    status: Status
    message: str
    warnings: list[str] = field(default_factory=list)


INTERRUPTED = Verdict("interrupted", "Interrupted; the result holds the last round that all agents reported.")
CUT_SHORT = "The run was cut short, so its x was not checked and may be far from the optimum."


def diverged(cause: str) -> Verdict:
    return Verdict("diverged", f"Diverged: {cause}.")


def cut_short_by(error: BaseException) -> Verdict:
    if isinstance(error, KeyboardInterrupt):
        return INTERRUPTED
    return diverged(str(error)) if isinstance(error, DivergedError) else Verdict("failed", str(error))


def advised(verdict: Verdict, spec: RunSpec, evaluator: Evaluator) -> Verdict:
    """With what to do about a divergence."""
    if verdict.status != "diverged":
        return verdict
    if evaluator.flaw:
        advice = f"No method can help: {evaluator.flaw}."
    elif spec.algorithm.get("name") == "admm":
        advice = "Check that the problem has a minimiser, and that each cost is convex and finite on its set."
    else:
        advice = "Try a step a tenth the size and less momentum, and check that each gradient is finite."
    return replace(verdict, message=f"{verdict.message} {advice}")


def judge(spec: RunSpec, evaluator: Evaluator, ending: Ending) -> Verdict:
    rounds = int(ending.rows[-1]["round"])
    totals = coupling.totals if isinstance(coupling := spec.coupling, Sharing) else None
    if totals and (unmet := cannot_be_met(totals, evaluator, ending)):
        missing = _missing(spec, ending, right=False)
        return Verdict("degraded" if missing else "failed", " ".join([*missing, unmet]))
    if not totals and _running_away(ending):
        return diverged(f"the agents were still speeding up in round {rounds}")
    warnings = doubts(spec, evaluator, ending)
    if totals:
        warnings += still_missed(totals, ending, spec.tolerance)
    if ending.settled and not warnings:
        verdict = Verdict("converged", _converged(spec, ending))
    else:
        verdict = Verdict("completed", f"Completed {rounds} rounds.", warnings)
        if spec.stochastic and not warnings and (found := finding(spec, evaluator, ending)).good:
            verdict.message += f" {found.text}"
    if spec.tolerance and spec.estimated:
        unchecked = f"The tolerance of {spec.tolerance:g} cannot be checked on estimates of the gradients."
        verdict.warnings = [*warnings, unchecked]
    elif spec.tolerance and not ending.settled and not (totals and len(ending.groups) > 1):
        error = f": the error is about {ending.residuals.error:.1g}" if ending.residuals else ""
        if ending.residuals and ending.residuals.shortfall > spec.tolerance:
            error += f", and the local solves are good only to {ending.residuals.shortfall:.0e}"
        verdict.warnings = [*warnings, f"The tolerance of {spec.tolerance:g} was not reached{error}."]
    split = [ending.one_sided] if ending.one_sided else _split(spec, ending.groups)
    shortfalls = [*_missing(spec, ending, right=not warnings), *split]
    if totals and len(ending.groups) > 1:
        shortfalls.append(claimed_by_each(totals, ending))
    if shortfalls:
        verdict.status, verdict.message = "degraded", " ".join(shortfalls)
    return verdict


def _converged(spec: RunSpec, ending: Ending) -> str:
    assert ending.residuals is not None
    rough = "" if ending.residuals.whole else " With so many variables, that leaves out how they interact."
    if ending.residuals.singular:
        rough += " Not every direction has curvature, so other points may be as good."
    return (
        f"Converged after {ending.last.sample.round} rounds: the optimality conditions put the relative "
        f"error within {spec.tolerance:g}.{rough}"
    )


def _missing(spec: RunSpec, ending: Ending, right: bool) -> list[str]:
    last = ending.last
    left = [spec.ids[i] for i in np.flatnonzero(~last.present).tolist() if i not in last.counted_on]
    unheard = listing(spec.ids[i] for i in sorted(last.counted_on) if i not in ending.cut_off)
    sentences = []
    if left and right and len(ending.groups) == 1:
        sentences.append(
            f"Finished without {listing(left)}, so the answer is to the remaining agents' problem."
        )
    elif left:
        short = "" if right else ", and not at the remaining agents' optimum as far as is known"
        sentences.append(f"Finished without {listing(left)}{short}.")
    if unheard:
        sentences.append(
            f"{unheard} took part to the end, so it counts in the answer, but its result is lost."
        )
    if ending.cut_off:
        names = listing(spec.ids[i] for i in ending.cut_off)
        sentences.append(f"{names} was neither heard nor given up, so the answer is to no agents' problem.")
    return sentences


def _split(spec: RunSpec, groups: list[list[int]]) -> list[str]:
    if len(groups) == 1:
        return []
    names = listing((f"{{{listing(spec.ids[i] for i in group)}}}" for group in groups), 6)
    return [f"The agents ended in {len(groups)} separate components, each with its own answer: {names}."]


def _running_away(ending: Ending) -> bool:
    """Growth too slow to overflow: the cost has risen, and the last move dwarfs the earlier ones."""
    rows = ending.rows
    first, final = rows[0], rows[-1]
    early = max((row["movement"] for row in rows if row["round"] <= 4), default=0.0)
    if not early and (evidence := ending.last.sample.evidence):
        early = float(evidence.excursion.max())
    halfway = max((row["movement"] for row in rows if row["round"] <= 0.75 * final["round"]), default=np.inf)
    recovering = ending.disturbed_at is not None and ending.disturbed_at > 0.75 * final["round"]
    return (
        final["round"] > 8
        and final["objective"] > first["objective"]
        and final["movement"] > 10 * early > 0
        and final["movement"] > 2 * halfway
        and not recovering
    )
