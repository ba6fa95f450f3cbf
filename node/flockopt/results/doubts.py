"""The reasons not to take a run's answer for the optimum, each with what to do about it."""

from flockopt.results.batch_verdict import finding
from flockopt.results.ending import Ending
from flockopt.results.metrics import Evaluator
from flockopt.results.spec import RunSpec

FAR = 0.01
"""The relative error beyond which an answer that was not asked to meet a tolerance gets a warning."""
_UNSETTLED = 1e-5
"""The same after agents came or went, for a method that would go on to the exact answer."""
_ILL_SCALED = 100


def doubts(spec: RunSpec, evaluator: Evaluator, ending: Ending) -> list[str]:
    found = [doubt] if (doubt := _first_doubt(spec, evaluator, ending)) else []
    if found and ending.disturbed_at is not None and spec.rules.compensation != "ledger":
        found.append("Agents or links came or went with no ledger, so the answer may be wrong.")
    return found


def lateness(spec: RunSpec, messages: dict[str, int]) -> list[str]:
    """A likely cause of a poor answer, on real links."""
    share = min(1.0, messages["lost"] / max(messages["sent"], 1))
    if spec.rules.reliable or spec.engine != "fleet" or share < 0.25:
        return []
    cure = 'raise links.deadline_ms, or use delivery = "reliable"'
    return [f"{share:.0%} of the states were lost or late. If a link is slow, {cure}."]


def _first_doubt(spec: RunSpec, evaluator: Evaluator, ending: Ending) -> str | None:
    final, found, reference = ending.rows[-1], ending.residuals, ending.reference
    one_group = len(ending.groups) == 1
    on = " on the prices" * bool(spec.resources)
    differ = (
        f"The agents do not agree{on}: they differ from their mean by up to {final['consensus_error']:.2g}."
    )
    if one_group and final["consensus_error"] > 0 and evaluator.sets_are_apart(ending.last):
        return f"{differ} Their sets have no common point, so the problem has no solution."
    if evaluator.flaw and one_group and ending.last.present.all():
        return f"This is no optimum: {evaluator.flaw}."
    if ending.one_sided and not ending.settled:
        return "Some agents hear others that never hear them, so the answer is to no agents' problem."
    if ending.silent_links and not ending.settled and not (found and found.error <= _UNSETTLED):
        return ending.silent_links
    if ending.last.counted_on:
        return (
            "The answer could not be checked without all that count in it. It is not the others' own optimum."
        )
    allowed = max(FAR, spec.tolerance or 0.0)
    if spec.stochastic:
        return _stochastic_doubt(spec, evaluator, ending, allowed)
    # Where many points are optimal, a distance alone means nothing.
    if reference and reference.error > 2 * allowed and _gap_matters(ending):
        far = f"The answer is {reference.distance:.2g} from the reference optimum."
        return (
            f"{_unsettled(ending)} {far}"
            if ending.disturbed_at is not None
            else f"{far} {_advice(spec, ending)}"
        )
    if ending.settled and one_group:
        return None
    error = min(found.error if found else float("inf"), reference.error if reference else float("inf"))
    if ending.disturbed_at is not None and error > _UNSETTLED and (error > allowed or not _fades(spec)):
        return f"{_unsettled(ending)} It may be {found.distance:.2g} off." if found else _unsettled(ending)
    if error <= allowed:
        return None
    if found is None:
        return "The optimality conditions could not be checked, so the answer may be far from the optimum."
    if one_group and found.disagreement > max(allowed, 0.3 * found.error):
        unless = " Or their sets do not meet." if evaluator.may_be_infeasible else ""
        return f"{differ} {_advice(spec, ending)}{unless}"
    return (
        "The agents are still on their way: by the optimality conditions, they may be "
        f"{found.distance:.2g} or more from the optimum. {_advice(spec, ending)}"
    )


def _stochastic_doubt(spec: RunSpec, evaluator: Evaluator, ending: Ending, allowed: float) -> str | None:
    errors = [each.error for each in (ending.residuals, ending.reference) if each]
    # An exact fit has no cost left to compare with, and is judged by its x.
    near = ending.residuals and (ending.residuals.whole or ending.settled) and max(errors) <= allowed
    if (found := finding(spec, evaluator, ending)).good or (
        near and (ending.reference or not spec.estimated)
    ):
        return None
    advice = "The run needs more rounds, larger batches or another step."
    if spec.design:
        advice = (
            f'{advice[:-1]}; without `batch`, [algorithm] name = "admm" is exact.{_scaling(spec, ending)}'
        )
    return f"The answer may be far from the optimum. {found.text} {advice}"


def _gap_matters(ending: Ending) -> bool:
    """Beside all that there was to gain; or at all, where the optimality conditions fail too."""
    assert ending.reference is not None
    at_stake = abs(ending.rows[0]["objective"] - ending.reference.optimum)
    fails = ending.residuals is None or ending.residuals.error > FAR
    return abs(ending.reference.gap) > (1e-6 if fails else 1e-3) * at_stake > 0


def _unsettled(ending: Ending) -> str:
    return f"The answer has not settled since agents or links came or went in round {ending.disturbed_at}."


def _fades(spec: RunSpec) -> bool:
    step = spec.algorithm.get("step")
    return isinstance(step[0] if isinstance(step, list) else step, dict)


def _advice(spec: RunSpec, ending: Ending) -> str:
    if spec.algorithm.get("name") == "admm" and spec.algorithm.get("penalty"):
        return "The run needs more rounds; without `penalty`, admm tunes its own."
    if spec.algorithm.get("curvature") == "diagonal":
        return 'The run needs more rounds, or curvature = "full".' + _scaling(spec, ending)
    if not spec.network.symmetric:
        return "The run needs more rounds or another step." + _scaling(spec, ending)
    if spec.algorithm.get("name") == "admm" or not spec.coupling.shares_x:
        return "The run needs more rounds."
    advice = (
        'The run needs more rounds or another step; [algorithm] name = "admm" is exact with nothing to tune.'
    )
    return advice + _scaling(spec, ending)


def _scaling(spec: RunSpec, ending: Ending) -> str:
    helps = spec.unscaled and ending.residuals and ending.residuals.condition > _ILL_SCALED
    return " With these columns, standardize = true would help too." if helps else ""
