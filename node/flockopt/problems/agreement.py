"""From the agents' surveys to the columns, categories, classes and scaling that they all use."""

from collections import Counter
from collections.abc import Iterable, Mapping

import numpy as np

from flockopt.arrays import Array
from flockopt.data.notices import warn
from flockopt.data.tables import limits
from flockopt.data.tables.expansion import widths
from flockopt.data.tables.names import category_name, column_name, natural_order
from flockopt.errors import InputError, listing
from flockopt.problems.surveys import Survey


def agreed_columns(surveys: Mapping[str, Survey]) -> list[str]:
    """In the first agent's order. Sparse files may end at different columns, and the longest counts."""
    first, columns = next((id, survey.columns) for id, survey in surveys.items())
    if all(survey.sparse for survey in surveys.values()):
        every = {name for survey in surveys.values() for name in survey.columns}
        alike = all(len(survey.columns) == len(every) for survey in surveys.values())
        return columns if alike else sorted(every, key=natural_order)
    first, columns = next((id, survey.columns) for id, survey in surveys.items() if not survey.sparse)
    for id, survey in surveys.items():
        odd = set(survey.columns) - set(columns) if survey.sparse else set(survey.columns) ^ set(columns)
        if odd:
            fault = f"agents {first} and {id} have different columns; only one has {listing(sorted(odd))}"
            if column_name(label := surveys[first].label) != column_name(survey.label):
                fault += f". Their labels are {label!r} and {survey.label!r}; set label to a column's name"
            raise InputError(fault)
    return columns


def agreed_categories(surveys: Mapping[str, Survey], columns: list[str]) -> dict[str, list[str]]:
    """Each categorical column's values: all that any agent has."""
    holders = {name: id for id, survey in reversed(list(surveys.items())) for name in survey.categories}
    for id, survey in surveys.items():
        if odd := [name for name in holders if name not in survey.categories]:
            raise InputError(
                f"column {odd[0]!r} holds categories for agent {holders[odd[0]]}, "
                f"but numbers for agent {id}; list it in categorical"
            )
    categories = {
        name: merged_values(f"column {name!r}", (survey.categories[name] for survey in surveys.values()))
        for name in columns
        if name in holders
    }
    if categories and (count := sum(widths(columns, categories))) > limits.MOST_COLUMNS:
        largest = max(categories, key=lambda name: len(categories[name]))
        raise InputError(
            f"the categorical columns give {count:,} features, {len(categories[largest]):,} of them from "
            f"{largest!r}; the limit is {limits.MOST_COLUMNS:,}"
        )
    return categories


def merged_values(what: str, lists: Iterable[Iterable[str]]) -> list[str]:
    """Sorted, and each in the first agent's spelling."""
    first: dict[str, str] = {}
    for value in dict.fromkeys(value for values in lists for value in values):
        if (known := first.setdefault(category_name(value), value)) != value:
            warn("", f"In {what}, the agents' {known!r} and {value!r} were read as one value.")
    return [first[name] for name in sorted(first, key=natural_order)]


def warn_of_odd_classes(surveys: Mapping[str, Survey], classes: list[str]) -> None:
    """A slip in a label of two classes would otherwise just give a model of three."""
    holders = Counter(name for survey in surveys.values() for name in survey.classes)
    lone = {name for survey in surveys.values() for name in survey.lone_classes if holders[name] == 1}
    if rare := [repr(name) for name in classes if category_name(name) in lone]:
        warn(
            "",
            f"The label has {len(classes)} classes, and these may be slips, with one row: {listing(rare)}.",
        )


def mean_and_deviation(surveys: Mapping[str, Survey], columns: list[str]) -> tuple[Array, Array]:
    """Of each column, over all agents' rows."""
    place = {name: at for at, name in enumerate(columns)}
    rows = np.array([[survey.rows] for survey in surveys.values()])
    sums, squares = np.zeros((2, len(surveys), len(columns)))
    for agent, survey in enumerate(surveys.values()):
        own = [place[name] for name in survey.columns]
        sums[agent, own], squares[agent, own] = survey.sums, survey.squares
    mean = sums.sum(axis=0) / rows.sum()
    deviation = np.sqrt((squares + rows * (sums / rows - mean) ** 2).sum(axis=0) / rows.sum())
    # A constant column's deviation is rounding error, which must not be blown up to 1.
    return mean, np.where(deviation > 1e-13 * np.abs(mean), deviation, 1.0)
