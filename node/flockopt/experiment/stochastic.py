"""What is refused of stochastic gradients, and what is said of those that the seed does not fix."""

from typing import Any

from flockopt.algorithms.base import Algorithm
from flockopt.algorithms.catalogue import title
from flockopt.errors import InputError
from flockopt.problems.traits import Traits


def require_suitable(kind: type[Algorithm[Any]], traits: Traits) -> None:
    if not traits.stochastic:
        return
    cause, cure = "", "leave out `batch` or `stochastic_gradient`"
    if traits.unrepeatable:
        cause, cure = f"{_varies(traits)} ", "make the cost repeatable"
    if not traits.coupling.shares_x:
        problem = "shared resources" if traits.resources else "an aggregative problem"
        raise InputError(f"{cause}No method takes stochastic gradients for {problem}: {cure}.")
    if kind.needs == "prox":
        raise InputError(
            f"algorithm.name: {cause}{title(kind)} cannot take stochastic gradients, as each round minimises "
            f"the whole cost. Use a method that follows gradients, such as heavy-ball, or {cure}."
        )


def unseeded(traits: Traits) -> str:
    return (
        f"{_varies(traits)} It is taken to be stochastic, and the run cannot be repeated. "
        "Give it a stochastic_gradient(x, rng) that draws with rng alone."
    )


def _varies(traits: Traits) -> str:
    return (
        f"The cost of agent {traits.unrepeatable} is not repeatable: it gave different answers at the same x."
    )
