"""Small problems with shared resources, and their answers from outside our code."""

import numpy as np
import pytest
from scipy import optimize

import flockopt as fo
from support.cases import ROOT

LOSSY = {"loss": 0.3, "delivery": "best-effort"}
# Each generator's ½ q x² + c x, and its most.
Q, C, MOST = np.array([[0.02, 0.04, 0.05, 0.03, 0.1], [10, 12, 15, 20, 11], [100, 80, 60, 90, 50]])
EVERYONE = range(5)


def generators(power=1.0, money=1.0, curved=True):
    """In units that are `power` and `money` times smaller."""
    return [
        {
            "id": f"g{i}",
            "cost": [{"kind": "quadratic", "Q": [[curved * q * money / power**2]], "c": [c * money / power]}],
            "set": [{"kind": "box", "lower": 0.0, "upper": most * power}],
            "uses": {"power": [[1.0]]},
        }
        for i, (q, c, most) in enumerate(zip(Q.tolist(), C.tolist(), MOST.tolist(), strict=True))
    ]


def dispatched(demand, among=EVERYONE):
    """The outputs at equal marginal cost, that cost, and the whole cost."""
    q, c, most = Q[[*among]], C[[*among]], MOST[[*among]]
    price = optimize.brentq(lambda p: np.clip((p - c) / q, 0, most).sum() - demand, 0, 100, xtol=1e-13)
    x = np.clip((price - c) / q, 0, most)
    return x, price, float((q * x**2 / 2 + c * x).sum())


def sharing(demand=250.0, **keys):
    usual = {"agents": generators(), "resources": {"power": {"equal": demand}}, "tolerance": 1e-7}
    return fo.Experiment(**usual | {"rounds": 1500, "links": LOSSY, "reference": False} | keys)


def events(*steps):
    return [{"round": k, "action": action, "agent": agent} for k, action, agent in steps]


def pglib(name):
    if not (path := ROOT.parent / f"shared/data/pglib/pglib_opf_case{name}.m").exists():
        pytest.skip("the PGLib cases are not beside the checkout")
    return str(path)
