"""Whether an algorithm suits a problem and a network: what is refused, and what only earns a warning."""

from collections.abc import Sequence
from typing import Any

from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.catalogue import ALGORITHMS, title
from flockopt.algorithms.methods.admm import Admm
from flockopt.algorithms.rates import Rate
from flockopt.errors import InputError, listing
from flockopt.experiment.schema import LinksTable
from flockopt.problems.traits import Traits
from flockopt_topologies.network import Network


def require_suitable(kind: type[Algorithm[Any]], traits: Traits, network: Network) -> None:
    if not (obstacles := _obstacles(kind, traits, network)):
        return
    others = {name: _obstacles(other, traits, network) for name, other in ALGORITHMS.items()}
    advice = "No built-in algorithm can"
    if able := [name for name, found in others.items() if not found]:
        advice = f"These can: {listing(able, 20)}"
    elif rest := [found for found in others.values() if obstacles[0] not in found]:
        advice += f" do that and also {min(rest, key=len)[0]}"
    raise InputError(f"algorithm.name: {title(kind)} cannot {obstacles[0]}. {advice}.")


def require_mixing(kind: type[Algorithm[Any]], links: LinksTable) -> None:
    """A user's method that sends shows it only in its first round."""
    if links.stale and (kind.weights == "any" or issubclass(kind, Admm)):
        raise InputError(f"links.stale: applies only to mixing, and {title(kind)} sends along links")


def require_best_effort(kind: type[Algorithm[Any]], network: Network, links: LinksTable) -> None:
    """Where the ledger cannot work, only a method that needs none stays right when states are lost."""
    needs_ledger = kind.weights != "any" and links.compensation == "ledger"
    if links.delivery != "reliable" and needs_ledger and not network.symmetric:
        raise InputError(
            f"links.delivery: the ledger needs symmetric weights, so lost states would move the answer of "
            f'{title(kind)}; use reliable delivery or push-pull, or accept that with compensation = "self"'
        )


def _obstacles(kind: type[Algorithm[Any]], traits: Traits, network: Network) -> list[str]:
    weights = network.symmetric or (
        kind.weights in ("row-stochastic", "any")
        or (kind.weights == "doubly-stochastic" and network.doubly_stochastic)
    )
    one_way = network.directed and isinstance(network.weights, str)
    obstacles = {
        "solve a problem with shared resources": bool(traits.resources) and not kind._shares_resources,
        "handle constraints": traits.constrained and kind.constraints == "none",
        "handle constraint sets that differ by agent": traits.common_set is None
        and kind.constraints == "common",
        "handle private variables": traits.private and not kind.private_variables,
        "take the prox of your own non-smooth cost without its gradient": kind.needs == "prox"
        and not traits.has_prox,
        "work on one-way links": not weights and one_way,
        f"use these weights, which are not {kind.weights.replace('-', ' ')}": not weights and not one_way,
    }
    found = [obstacle for obstacle, present in obstacles.items() if present]
    return [first, *found] if (first := traits.coupling.obstacle(kind.needs)) else found


def unmet_assumptions(
    algorithm: Algorithm[Any],
    traits: Traits,
    steps: Sequence[Rate],
    *,
    changing: bool,
) -> list[str]:
    """How the run goes beyond the algorithm's proof."""
    fading = algorithm.needs_fading_step(traits.smooth, traits.sets_differ)
    assumptions = {
        "the graph changes between rounds": changing and not algorithm.changing_graph,
        "a cost is not smooth": not traits.smooth and not algorithm.non_smooth,
        "the step is constant, so the agents will stop short of the optimum": (
            fading and not all(step.power for step in steps)
        ),
        "the step fades faster than 1/k, so the agents may stall": any(step.power > 1 for step in steps),
        "the steps differ by agent": len(set(steps)) > 1 and not algorithm.uncoordinated,
        "the agents have constraints": traits.constrained and traits.aggregative,
    }
    return [assumption for assumption, unmet in assumptions.items() if unmet]
