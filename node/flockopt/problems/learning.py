"""Linear models fitted to rows that stay with their agents.

Each agent surveys its own rows; the surveys merge into a scaling that all share; each then builds its cost.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from flockopt.arrays import Array
from flockopt.data.tables import Dataset, TableOptions, positive_class
from flockopt.data.tables.expansion import expanded, recoded, widths
from flockopt.data.tables.names import category_name
from flockopt.data.tables.partition import hold_out
from flockopt.errors import InputError, listing
from flockopt.problems import agreement
from flockopt.problems.agent import Agent
from flockopt.problems.costs import L1, Cost, SquaredL2
from flockopt.problems.held_out import HeldOut
from flockopt.problems.losses import Hinge, LeastSquares, Logistic
from flockopt.problems.softmax import Softmax
from flockopt.problems.surveys import Design, Scaling, Survey

LOSSES: dict[str, Callable[..., Cost]] = {
    "logistic": Logistic,
    "svm": Hinge,
    "least-squares": LeastSquares,
}


@dataclass(frozen=True)
class LinearModel:
    """x = [w, v]; f_i = Σ_rows loss(a·w + v, b) + (l1 / N)·‖w‖₁ + (l2 / 2N)·‖w‖².

    With more than two classes the loss is the softmax's, and x has a [w, v] for each class in turn.
    """

    kind: str
    l1: float = 0.0
    l2: float = 0.0
    standardize: bool = False
    intercept: bool = True
    positive: str | float | None = None
    test_share: float = 0.0
    other_terms: bool = False
    """Whether an agent adds costs or sets of its own."""
    batch: int | None = None

    def options(self, table: Mapping[str, Any]) -> TableOptions:
        return replace(TableOptions(**table), many_classes=self.kind == "logistic")

    def split(self, data: Dataset, seed: int, agent: int) -> tuple[Dataset, Dataset | None]:
        """An agent's rows to fit, and those to hold out."""
        if not self.test_share:
            return data, None
        fitted, held = hold_out(len(data.labels), self.test_share, seed, agent)
        return data.take(fitted), data.take(held)

    def survey(self, data: Dataset) -> Survey:
        """All that is told of the rows: their count and names, and sums if they are to be standardised."""
        sums = squares = None
        if self.standardize:
            sums = data.features.sum(axis=0)
            squares = ((data.features - data.features.mean(axis=0)) ** 2).sum(axis=0)
            # Categories are not standardised, so how often each occurs need not be told.
            sums[list(data.categories)] = squares[list(data.categories)] = 0.0
        counts = np.bincount(data.labels.astype(int)) if data.classes else np.zeros(0)
        present = np.flatnonzero(counts)
        return Survey(
            len(data.labels),
            list(data.columns),
            [data.classes[at] for at in present],
            sums,
            squares,
            {
                data.columns[at]: [values[int(code)] for code in np.unique(data.features[:, at])]
                for at, values in data.categories.items()
            },
            list(data.written_columns),
            [data.written_classes[at] for at in present],
            data.written_label,
            data.width,
            data.sparse,
            [data.classes[at] for at in present if counts[at] == 1],
        )

    def design(self, surveys: Mapping[str, Survey], reading: dict[str, Any]) -> Design:
        """The columns, categories and classes of all agents, and each column's mean and deviation."""
        columns = agreement.agreed_columns(surveys)
        categories = agreement.agreed_categories(surveys, columns)
        classes = self._classes(surveys)
        mean: Array | float = 0.0
        deviation: Array | float = 1.0
        if self.standardize:
            mean, deviation = (
                np.repeat(part, widths(columns, categories))
                for part in agreement.mean_and_deviation(surveys, columns)
            )
        names = [category_name(name) for name in classes]
        positive = names[1] if len(names) == 2 else None
        scaling = Scaling(columns, positive, mean, deviation, categories, names if len(names) > 2 else [])
        every = list(surveys.values())
        written = {
            name: spelling
            for survey in reversed(every)
            for name, spelling in zip(survey.columns, survey.written_columns, strict=False)
        }
        return Design(
            self.kind,
            every[0].label,
            [written.get(name, name) for name in columns],
            classes,
            scaling,
            self.intercept,
            self.l1 > 0,
            every[0].width,
            reading,
        )

    def _classes(self, surveys: Mapping[str, Survey]) -> list[str]:
        if self.kind == "least-squares":
            return []
        classes = agreement.merged_values(
            "the label", (s.written_classes or s.classes for s in surveys.values())
        )
        if len(classes) <= 2 or self.kind != "logistic":
            positive = positive_class(classes, self.positive)
            return sorted(classes, key=lambda name: category_name(name) == positive)
        if self.positive is not None:
            raise InputError(
                f"positive chooses one of two classes, but the agents' data has {listing(map(repr, classes))}"
            )
        agreement.warn_of_odd_classes(surveys, classes)
        return classes

    def agent(self, data: Dataset, scaling: Scaling, count: int) -> Agent:
        rows, targets = self._rows(data, scaling), _targets(data, scaling)
        penalised = np.full(rows.shape[1], 1.0 / count)
        if self.intercept:
            penalised[-1] = 0.0
        costs: list[Cost]
        if scaling.classes:
            costs, penalised = (
                [Softmax(rows, targets, len(scaling.classes), batch=self.batch)],
                np.tile(penalised, len(scaling.classes)),
            )
        else:
            targets = targets if scaling.positive is None else 2 * targets - 1
            costs = [LOSSES[self.kind](rows, targets, batch=self.batch)]
        if self.l1:
            costs.append(L1(self.l1 * penalised))
        if self.l2:
            costs.append(SquaredL2(self.l2 * penalised))
        if not self.other_terms and len(free := self._free_directions(rows, scaling)):
            costs.append(LeastSquares(free, np.zeros(len(free))))
        return Agent(costs)

    def held_out(self, data: Dataset, scaling: Scaling) -> HeldOut:
        return HeldOut(self._rows(data, scaling), _targets(data, scaling), self.kind != "least-squares")

    def _rows(self, data: Dataset, scaling: Scaling) -> Array:
        rows: Array = (expanded(data, scaling.columns, scaling.categories) - scaling.mean) / scaling.deviation
        return np.c_[rows, np.ones(len(rows))] if self.intercept else rows

    def _free_directions(self, rows: Array, scaling: Scaling) -> Array:
        """Sums of coefficients that change no prediction and no penalty, in the units of the rows' own loss.

        Holding them at zero leaves the optimal cost as it is, and makes the optimum one point.
        """
        width, count = rows.shape[1], max(1, len(scaling.classes))
        unpenalised = not (self.l1 or self.l2)
        spans = widths(scaling.columns, scaling.categories)
        column_of = np.repeat(np.arange(len(spans) + self.intercept), spans + [1] * self.intercept)
        # Each categorical column's features add up to 1, as the intercept's does.
        groups = [at for at, name in enumerate(scaling.columns) if name in scaling.categories and unpenalised]
        sums = [(column_of == at) * np.sqrt(len(rows)) / spans[at] for at in groups[not self.intercept :]]
        directions = [np.kron(np.eye(count), np.reshape(sums, (-1, width)))]
        if scaling.classes:
            # The softmax sees only the differences between the classes' coefficients.
            free = np.arange(0 if unpenalised else width - self.intercept, width)
            sizes = np.linalg.norm(rows[:, free], axis=0) / count
            directions.append(np.tile((free[:, None] == np.arange(width)) * sizes[:, None], count))
        return np.vstack(directions)


def _targets(data: Dataset, scaling: Scaling) -> Array:
    """Amounts, or the classes' numbers. Of two classes, the positive one is 1."""
    if scaling.classes:
        return recoded(data.labels, data.classes, scaling.classes).astype(float)
    if scaling.positive is None:
        return data.labels
    return np.where(recoded(data.labels, data.classes, [scaling.positive]) == 0, 1.0, 0.0)
