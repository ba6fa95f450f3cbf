"""Decide which columns are the label, the group and the features."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from flockopt.data.tables.dataset import TableOptions
from flockopt.data.tables.names import column_name
from flockopt.errors import InputError, suggestion

_ROW_NUMBER_NAMES = ("", "unnamed:_0", "rownames")
_IDENTIFIER_NAMES = ("id", "index", "row", "#")


@dataclass(frozen=True)
class Roles:
    """Column positions, counted from 0. `names` has an entry for every column of the table."""

    names: tuple[str, ...]
    features: tuple[int, ...]
    label: int
    group: int | None
    notes: tuple[str, ...]


def assign_roles(
    path: Path, headings: Sequence[str], options: TableOptions, empty: frozenset[int] = frozenset()
) -> Roles:
    """`headings` holds "" for a column without a name; `empty` are those that have no values either."""
    present = [column for column in range(len(headings)) if column not in empty]
    names = [""] * len(headings)
    for count, column in enumerate(present, 1):
        names[column] = headings[column] or f"column_{count}"

    def find(key: str, wanted: str | int) -> int:
        return _find(path, key, wanted, names, any(headings))

    notes = []
    ignored = {find("ignore", wanted) for wanted in options.ignore}
    group = None if options.group is None else find("partition_by", options.group)
    listed = [find("features", wanted) for wanted in options.features or ()]
    free = [column for column in present if column != group and column not in ignored]
    if options.label is not None:
        label = find("label", options.label)
    elif free:
        label = free[-1]
        notes.append(f"The last column, {names[label]!r}, is the label; set label to choose another.")
    else:
        raise InputError(f"{path}: no column is left for the label")
    for key, columns in (("features", listed), ("ignore", ignored)):
        if label in columns:
            raise InputError(f"{path}: column {names[label]!r} is the label, so it cannot be in {key}")
    if group in listed:
        raise InputError(f"{path}: the partition_by column cannot be in features")

    if options.features is not None:
        features = [column for column in listed if column not in ignored]
    else:
        features = [column for column in free if column != label]
        if any(headings) and features[:1] == [0] and headings[0] in _ROW_NUMBER_NAMES:
            notes.append("The first column has no name, so it was left out as row numbers.")
            del features[0]
        notes += [
            f'Column {names[column]!r} is used as a feature; leave it out with ignore = ["{names[column]}"].'
            for column in features
            if names[column] in _IDENTIFIER_NAMES
        ]
    _check_features(path, [names[column] for column in features], names[label])
    return Roles(tuple(names), tuple(features), label, group, tuple(notes))


def _find(path: Path, key: str, wanted: str | int, names: list[str], has_header: bool) -> int:
    if not isinstance(wanted, str):
        if not 1 <= wanted <= len(names) or not names[wanted - 1]:
            raise InputError(
                f"{path}: {key} names column {wanted}, which is absent or empty; "
                f"columns count from 1 to {len(names)}"
            )
        return wanted - 1
    matches = [column for column, name in enumerate(names) if name and name == column_name(wanted)]
    if len(matches) > 1:
        raise InputError(f"{path}: {len(matches)} columns are named {wanted!r}; give {key} a column number")
    if matches:
        return matches[0]
    if not has_header:
        raise InputError(f"{path}: has no header row, so {key} needs a column number, not {wanted!r}")
    raise InputError(f"{path}: has no column {wanted!r} for {key}; {suggestion(wanted, filter(None, names))}")


def _check_features(path: Path, features: list[str], label: str) -> None:
    if not features:
        raise InputError(
            f"{path}: has no feature columns beside the label {label!r}; check delimiter, features and ignore"
        )
    seen = {label}
    for name in features:
        if name in seen:
            raise InputError(f"{path}: column {name!r} occurs twice; rename one, or ignore it by its number")
        seen.add(name)
