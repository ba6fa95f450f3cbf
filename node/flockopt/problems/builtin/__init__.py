"""The built-in problems. Each is a function whose keyword arguments are its keys in `[problem]`.

Random data come from NumPy's RandomState, whose streams are frozen across releases.
"""

from collections.abc import Callable

from flockopt.problems.agent import Agent
from flockopt.problems.builtin.charging import charging
from flockopt.problems.builtin.consensus import breast_cancer, chain_max, l1_logistic, random_quadratic
from flockopt.problems.builtin.dispatch import dispatch
from flockopt.problems.builtin.district import district_cooling
from flockopt.problems.builtin.markets import cournot, placement

PROBLEMS: dict[str, Callable[..., list[Agent]]] = {
    "breast-cancer": breast_cancer,
    "chain-max": chain_max,
    "charging": charging,
    "cournot": cournot,
    "dispatch": dispatch,
    "district-cooling": district_cooling,
    "l1-logistic": l1_logistic,
    "placement": placement,
    "random-quadratic": random_quadratic,
}
