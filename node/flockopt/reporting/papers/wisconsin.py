"""Paper 5's logistic regression on the Wisconsin breast-cancer table (section 5)."""

import dataclasses

import numpy as np

from flockopt.algorithms.base import Round, Update
from flockopt.algorithms.methods.ugnh import State, Ugnh
from flockopt.experiment.definition import Experiment
from flockopt.problems.problem import Problem
from flockopt.reporting.papers.chart import Chart, Curve, Panel, level
from flockopt.reporting.papers.runs import DISTANCE, distance, optimum, run, using

_SETTINGS = "α = 0.004, β = 0.3, K = 30·I"


class HeavyBallOnly(Ugnh):
    """UGNH without Nesterov's term: y = x."""

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        moved = yield from super().update(problem, state, now)
        return dataclasses.replace(moved, y=moved.x)


class NesterovOnly(Ugnh):
    """UGNH without the heavy-ball term β(x − x⁻)."""

    def update(self, problem: Problem, state: State, now: Round) -> Update[State]:
        return (yield from super().update(problem, dataclasses.replace(state, x_prev=state.x), now))


def _ugnh(seed: int) -> Experiment:
    return Experiment(
        rounds=1500,
        seed=seed,
        sample_every=1,
        problem="breast-cancer",
        network={"graph": "erdos-renyi", "probability": 0.7},
        algorithm={"name": "ugnh", "step": 0.004, "momentum": 0.3, "gain": 30},
    )


def _methods(seed: int) -> dict[str, Experiment]:
    base = _ugnh(seed)
    return {
        "ugnh": base,
        "ug": using(base, "ug", momentum=0),
        "extra": using(base, "extra", momentum=0, gain=None),
        "gradient-tracking": using(base, "gradient-tracking", momentum=0, gain=None),
    }


def _errors(title: str, experiments: dict[str, Experiment]) -> Chart:
    curves = [distance(label, experiment) for label, experiment in experiments.items()]
    return Chart([Panel(title, DISTANCE, curves, target=1e-4)])


def comparison(seed: int) -> Chart:
    """Breast cancer: ugnh against the methods that it builds on."""
    uneven = using(_ugnh(seed), "ugnh", step=np.linspace(0.003, 0.005, 10))
    return _errors(_SETTINGS, _methods(seed) | {"ugnh, α from 0.003 to 0.005": uneven})


def paths(seed: int) -> Chart:
    """Breast cancer: the first agent's first variable, by method."""
    curves = []
    for name, experiment in _methods(seed).items():
        path = run(experiment.replace(rounds=800)).trajectory
        curves.append(Curve(name, path["round"], path["x"][:, 0, 0]))
    curves.append(level("optimum", curves[0].x, optimum(_ugnh(seed))[0, 0]))
    return Chart([Panel(_SETTINGS, "weight of the first feature", curves, log="")])


def momentum_terms(seed: int) -> Chart:
    """Breast cancer: ugnh with both momentum terms, one or none."""
    base = _ugnh(seed)
    variants = {
        "both": base,
        "heavy-ball only": using(base, HeavyBallOnly),
        "Nesterov only": using(base, NesterovOnly),
        "none": using(base, "ug", momentum=0),
    }
    return _errors(_SETTINGS, variants)


def steps(seed: int) -> Chart:
    """Breast cancer: ugnh by step."""
    base = _ugnh(seed).replace(rounds=1100)
    alphas = (0.002, 0.003, 0.004, 0.006, 0.008)
    return _errors("β = 0.3, K = 30·I", {f"α = {a}": using(base, "ugnh", step=a) for a in alphas})


def momenta(seed: int) -> Chart:
    """Breast cancer: ugnh by momentum."""
    betas = (0, 0.1, 0.2, 0.3, 0.4)
    return _errors("α = 0.004, K = 30·I", {f"β = {b}": using(_ugnh(seed), "ugnh", momentum=b) for b in betas})
