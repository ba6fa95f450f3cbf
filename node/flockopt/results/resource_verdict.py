"""What the verdict on a run with shared resources says beyond the usual."""

import numpy as np

from flockopt.problems.resources import Totals
from flockopt.problems.solvers.errors import InfeasibleError
from flockopt.results.ending import Ending
from flockopt.results.metrics import Evaluator
from flockopt.results.price_optimality import price_errors, unmet
from flockopt.results.resource_use import misses, usage

_NOTABLE = 1e-6
"""The relative violation that is worth a warning, where no tolerance was asked for."""


def cannot_be_met(totals: Totals, evaluator: Evaluator, ending: Ending) -> str | None:
    last = ending.last
    if len(ending.groups) > 1 or last.counted_on or ending.reference:
        return None
    names, used = (
        unmet(last.sample, last.present, totals, evaluator.problem),
        usage(totals, last.sample, last.present),
    )
    if not names and isinstance(evaluator.flaw, InfeasibleError) and last.present.all():
        names = [name for name, each in used.items() if each.violation.any()] or [*used]
    if not names:
        return None
    who = "agents" if last.present.all() else "remaining agents"
    together = " together with the other resources" * (len(used) > len(names))
    missed = misses({name: used[name] for name in names})
    return (
        f"The {who} cannot meet {' and '.join(names)}{together}, whatever they decide"
        f"{': ' * bool(missed)}{missed}. The prices mean nothing."
    )


def still_missed(totals: Totals, ending: Ending, tolerance: float | None) -> list[str]:
    """Early rounds break the limits, so an unfinished run must say by how much."""
    last = ending.last
    if len(ending.groups) > 1 or last.counted_on:
        return []
    if last.sample.priced and price_errors(last.sample, last.present, totals)[0] <= (tolerance or _NOTABLE):
        return []
    missed = misses(usage(totals, last.sample, last.present))
    return [f"The answer does not meet the resources yet: {missed}."] if missed else []


def claimed_by_each(totals: Totals, ending: Ending) -> str:
    """No part of a split network can tell the others from agents that have left."""
    last = ending.last
    used = usage(totals, last.sample, last.present)
    short = {
        name for group in ending.groups[:100] for name in unmet(last.sample, np.array(group), totals, None)
    }
    return (
        f"Each component took the whole of {' and '.join(used)} for itself, so their answers and prices "
        f"do not hold together: {misses(used) or 'the limits happen to be kept'}."
        + f" One or more cannot meet {' and '.join(sorted(short))} alone."
        * bool(short)
    )
