"""`flockopt predict`: a run's model, applied to a table."""

import logging
import os
from typing import Any

import numpy as np
from numpy.typing import NDArray

from flockopt.errors import InputError
from flockopt.results.model import Model
from flockopt.results.result import Result


def predict(run: str | os.PathLike[str] | Result, table: Any, **options: Any) -> dict[str, NDArray[Any]]:
    """The columns that the command prints: `prediction`, and a logistic model's probability of each class.

    `run` is a result, its folder or its model.json. `table` and `options` are those of `Model.predict`.
    """
    model = run.model if isinstance(run, Result) else Model.load(run)
    if model is None:
        raise InputError("this result has no model: only a run that fits a table has one, with an answer")
    for warning in model.warnings:
        logging.getLogger("flockopt").warning(f"The model's run warned: {warning}")
    scores = model._scores(table, **options)
    columns = {"prediction": model._predictions(scores)}
    if model.kind == "logistic":
        chances = np.transpose(model._probabilities(scores))
        columns |= {f"probability_{name}": own for name, own in zip(model.classes, chances, strict=True)}
    return columns
