"""Linear models fitted to rows that stay with their agents.

Each agent surveys its own rows; the surveys merge into a scaling that all share; each then builds its cost.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from flockopt.arrays import Array
from flockopt.data.tables import Dataset, positive_class
from flockopt.errors import InputError, listing
from flockopt.problems.agent import Agent
from flockopt.problems.costs import L1, Cost, SquaredL2
from flockopt.problems.losses import Hinge, LeastSquares, Logistic
from flockopt.problems.surveys import Scaling, Survey

LOSSES: dict[str, Callable[[Array, Array], Cost]] = {
    "logistic": Logistic,
    "svm": Hinge,
    "least-squares": LeastSquares,
}


@dataclass(frozen=True)
class LinearModel:
    """x = [w, v]; f_i = Σ_rows loss(a·w + v, b) + (l1 / N)·‖w‖₁ + (l2 / 2N)·‖w‖²."""

    kind: str
    l1: float = 0.0
    l2: float = 0.0
    standardize: bool = False
    intercept: bool = True
    positive: str | float | None = None

    def survey(self, data: Dataset) -> Survey:
        """All that is told of the rows: their count and names, and sums if they are to be standardised."""
        sums = squares = None
        if self.standardize:
            sums = data.features.sum(axis=0)
            squares = ((data.features - data.features.mean(axis=0)) ** 2).sum(axis=0)
        return Survey(len(data.labels), list(data.columns), list(data.classes), sums, squares)

    def scaling(self, surveys: Mapping[str, Survey]) -> Scaling:
        """The column order, the +1 label, and each column's mean and population deviation."""
        first, columns = next((id, survey.columns) for id, survey in surveys.items())
        for id, survey in surveys.items():
            if odd := sorted(set(columns) ^ set(survey.columns)):
                raise InputError(
                    f"agents {first} and {id} have different columns; only one has {listing(odd)}"
                )
        positive = None
        if self.kind != "least-squares":
            classes = {label for survey in surveys.values() for label in survey.classes}
            positive = positive_class(classes, self.positive)
        if not self.standardize:
            return Scaling(columns, positive, 0.0, 1.0)
        rows = np.array([[survey.rows] for survey in surveys.values()])
        ordered = [np.array((s.sums, s.squares))[:, _order(s.columns, columns)] for s in surveys.values()]
        sums, squares = (np.array(column) for column in zip(*ordered, strict=True))
        mean = sums.sum(axis=0) / rows.sum()
        deviation = np.sqrt((squares + rows * (sums / rows - mean) ** 2).sum(axis=0) / rows.sum())
        # A constant column's deviation is rounding error, which must not be blown up to 1.
        return Scaling(columns, positive, mean, np.where(deviation > 1e-13 * np.abs(mean), deviation, 1.0))

    def agent(self, data: Dataset, scaling: Scaling, count: int) -> Agent:
        rows = data.features[:, _order(list(data.columns), scaling.columns)]
        rows = (rows - scaling.mean) / scaling.deviation
        penalised = np.full(rows.shape[1], 1.0 / count)
        if self.intercept:
            rows, penalised = np.c_[rows, np.ones(len(rows))], np.r_[penalised, 0.0]
        targets = data.labels
        if scaling.positive is not None:
            signs = np.where(np.array(data.classes) == scaling.positive, 1.0, -1.0)
            targets = signs[data.labels.astype(int)]
        costs: list[Cost] = [LOSSES[self.kind](rows, targets)]
        if self.l1:
            costs.append(L1(self.l1 * penalised))
        if self.l2:
            costs.append(SquaredL2(self.l2 * penalised))
        return Agent(costs)


def _order(own: list[str], agreed: list[str]) -> list[int]:
    position = {name: index for index, name in enumerate(own)}
    return [position[name] for name in agreed]
