"""A model as a table and a sentence, for the summary and the report."""

import numpy as np

from flockopt.results.model import Model
from flockopt.results.result import Result


def coefficient_rows(model: Model) -> tuple[list[str], list[tuple[str, list[float]]]]:
    """The headings of the columns of numbers, and a named row for each feature and then the intercept."""
    values = np.c_[np.atleast_2d(model.weights), np.atleast_1d(model.intercept)].T + 0.0  # No −0.
    headings = model.classes if len(model.classes) > 2 else ["coefficient"]
    return headings, list(zip([*model.features, "(intercept)"], values.tolist(), strict=True))


def shortened(
    model: Model, features: int, classes: int
) -> tuple[list[str], list[tuple[str, list[float]]], bool]:
    """`coefficient_rows` cut to size, zeros first, and whether anything was left out."""
    headings, rows = coefficient_rows(model)
    is_cut = len(rows) > features or len(headings) > classes
    if len(rows) > features:
        rows = [*[row for row in rows[:-1] if any(row[1])][: features - 1], rows[-1]]
    return headings[:classes], [(name, values[:classes]) for name, values in rows], is_cut


def description(model: Model) -> str:
    what = f"{model.kind}, for {model.label}"
    if len(model.classes) == 2:
        what += f" = {model.classes[1]} against {model.classes[0]}"
    elif model.classes:
        what = f"softmax, for {len(model.classes)} classes of {model.label}"
    zeros = int((model.weights == 0).sum())
    return what + (f"; {zeros:,} of {model.weights.size:,} weights are 0" if zeros else "")


def held_out_score(result: Result) -> tuple[str, float] | None:
    scores = {"accuracy": result.test_accuracy, "R²": result.test_r2}
    return next(((name, value) for name, value in scores.items() if value is not None), None)
