"""A fitted linear model in the user's own names and units, and its predictions. docs/data.md has its file."""

import json
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from flockopt.arrays import Array
from flockopt.data.tables.names import is_version
from flockopt.errors import InputError
from flockopt.problems.softmax import probabilities

FORMAT = 1
FILE = "model.json"
Kind = Literal["logistic", "svm", "least-squares"]


@dataclass(frozen=True, eq=False)
class Model:
    """The score of a row is its features times `weights`, plus `intercept`.

    With more than two classes each has a row of weights and an intercept. Of two, a score above 0 means
    the second.
    """

    kind: Kind
    label: str
    columns: list[str]
    categories: dict[str, list[str]]
    classes: list[str]
    weights: Array = field(repr=False)
    intercept: float | Array = field(repr=False)
    width: int = field(default=0, repr=False)
    """How many columns the fitted table had, used or not."""
    reading: dict[str, Any] = field(default_factory=dict, repr=False)
    """The run's `missing` and `missing_values`."""
    warnings: list[str] = field(default_factory=list, repr=False)
    """The run's reasons to doubt that this is the best fit."""

    @property
    def features(self) -> list[str]:
        """A name for each weight. A categorical column has one for each value, such as "island=Dream"."""
        return feature_names(self.columns, self.categories)

    @property
    def coefficients(self) -> dict[str, Any]:
        """Each feature's weight, or its list of weights in the order of `classes`."""
        return dict(zip(self.features, self.weights.T.tolist(), strict=True))

    def predict(self, table: Any, **options: Any) -> NDArray[Any]:
        """A class or an amount for each row of a file, a data frame or an array.

        `options` are the keys that say how a table is read. With missing = "drop", a row that cannot be
        scored gives NaN, or None among classes that are text.
        """
        return self._predictions(self._scores(table, **options))

    def predict_proba(self, table: Any, **options: Any) -> Array:
        """Each row's probability of each of `classes`."""
        if self.kind != "logistic":
            raise InputError(f"only a logistic model gives probabilities, and this one is {self.kind}")
        return self._probabilities(self._scores(table, **options))

    def _scores(self, table: Any, **options: Any) -> Array:
        from flockopt.results.new_rows import read_new_rows

        rows = read_new_rows(self, table, options)
        scores: Array = rows @ self.weights.T + self.intercept
        scores[np.isnan(rows[:, 0])] = np.nan
        return scores

    def _probabilities(self, scores: Array) -> Array:
        return probabilities(scores if scores.ndim == 2 else np.c_[np.zeros(len(scores)), scores])

    def _predictions(self, scores: Array) -> NDArray[Any]:
        if not self.classes:
            return scores
        chosen: NDArray[Any] = _typed(self.classes)[
            scores.argmax(axis=1) if scores.ndim == 2 else (scores > 0).astype(int)
        ]
        if not (blank := np.isnan(scores.reshape(len(scores), -1)[:, 0])).any():
            return chosen
        return np.where(blank, np.nan if chosen.dtype.kind in "if" else np.array(None), chosen)

    def to_json(self) -> str:
        plain = {
            "format": FORMAT,
            "kind": self.kind,
            "label": self.label,
            "classes": self.classes,
            "columns": self.columns,
            "categories": self.categories,
            "coefficients": self.coefficients,
            "intercept": np.asarray(self.intercept).tolist(),
            "width": self.width,
            "reading": self.reading,
            "warnings": self.warnings,
        }
        return json.dumps(plain, allow_nan=False, ensure_ascii=False, indent=1)

    @staticmethod
    def load(path: str | os.PathLike[str]) -> "Model":
        """From a model.json, or from the run folder that holds one."""
        import msgspec

        from flockopt.data.tables import read_text

        file = Path(path) / FILE if Path(path).is_dir() else Path(path)
        if Path(path).is_dir() and not file.exists():
            raise InputError(
                f"{path} has no {FILE}: only a run that fits a table writes one, once it has an answer"
            )
        try:
            plain = json.loads(read_text(file))
            if not isinstance(plain, dict) or "coefficients" not in plain or plain.get("format") != FORMAT:
                found = plain.get("format") if isinstance(plain, dict) else None
                if found not in (None, FORMAT):
                    raise InputError(
                        f"{file}: has format {found!r}, and this version of flockopt reads {FORMAT}"
                    )
                raise ValueError("it has no format or no coefficients")
            return msgspec.convert(plain, _Stored).model()
        except InputError:
            raise
        except (ValueError, RecursionError, msgspec.ValidationError) as error:
            raise InputError(f"{file}: is damaged, or not a model of flockopt's: {error}") from None


@dataclass
class _Reading:
    missing: Literal["error", "drop"] = "error"
    missing_values: list[str | float] | dict[str, list[str | float]] = field(default_factory=list)


@dataclass
class _Stored:
    kind: Kind
    label: str
    classes: list[str]
    columns: list[str]
    categories: dict[str, list[str]]
    coefficients: dict[str, float | list[float]]
    intercept: float | list[float]
    width: int = 0
    reading: _Reading = field(default_factory=_Reading)
    warnings: list[str] = field(default_factory=list)

    def model(self) -> Model:
        names, count = feature_names(self.columns, self.categories), len(self.classes)
        if (
            not names
            or sorted(names) != sorted(self.coefficients)
            or not self.categories.keys() <= {*self.columns}
        ):
            raise ValueError("its coefficients are not those of its columns and categories")
        values = [*(self.coefficients[name] for name in names), self.intercept]
        counts = {"logistic": range(2, count + 1), "svm": (2,), "least-squares": (0,)}[self.kind]
        if count not in counts or any(np.shape(value) != (count,) * (count > 2) for value in values):
            raise ValueError("its coefficients do not fit its classes")
        if not np.isfinite(numbers := np.array(values, float)).all():
            raise ValueError("a coefficient is not finite")
        intercept = numbers[-1] if count > 2 else float(numbers[-1])
        return Model(
            self.kind, self.label, self.columns, self.categories, self.classes, numbers[:-1].T, intercept,
            self.width, {"missing": self.reading.missing, "missing_values": self.reading.missing_values},
            self.warnings,
        )  # fmt: skip


def feature_names(columns: Sequence[str], categories: dict[str, list[str]]) -> list[str]:
    return [
        name
        for column in columns
        for name in (
            [f"{column}={value}" for value in categories[column]] if column in categories else [column]
        )
    ]


def _typed(classes: list[str]) -> NDArray[Any]:
    """Classes as a data frame would hold them, so that predictions compare equal to its labels."""
    if all(
        re.fullmatch(r"-?(0|[1-9][0-9]{0,14})(\.[0-9]+)?", name) and not is_version(name) for name in classes
    ):
        return np.array([float(name) if "." in name else int(name) for name in classes])
    if sorted(classes) == ["False", "True"]:
        return np.array([name == "True" for name in classes])
    return np.array(classes)
