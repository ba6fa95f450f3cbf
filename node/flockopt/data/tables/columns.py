"""Decide which columns are the label, the group and the features."""

from collections import Counter
from collections.abc import Mapping
from pathlib import Path

from flockopt.data.tables.dataset import TableOptions
from flockopt.data.tables.names import column_name
from flockopt.data.tables.table import Roles, Table
from flockopt.errors import InputError, suggestion

_ROW_NUMBER_NAMES = ("", "unnamed:_0", "rownames")


def assign_roles(table: Table, options: TableOptions) -> Roles:
    path, headings = table.path, table.headings
    present = [column for column in range(len(headings)) if column not in table.empty]
    written = [""] * len(headings)
    for count, column in enumerate(present, 1):
        written[column] = headings[column] or f"column_{count}"
    names = [column_name(name) for name in written]

    def find(key: str, wanted: str | int) -> int:
        if table.sparse and not isinstance(wanted, str):
            wanted = f"feature_{wanted}"
        return _find(path, key, wanted, written, names, any(headings))

    notes = []
    ignored = {find("ignore", wanted) for wanted in options.ignore}
    group = None if options.group is None else find("partition_by", options.group)
    listed = [find("features", wanted) for wanted in options.features or ()]
    categorical = {find("categorical", wanted) for wanted in options.categorical}
    free = [column for column in present if column != group and column not in ignored]
    label = None
    if options.label is not None:
        label = find("label", options.label)
    elif options.labelled:
        if not free:
            raise InputError(f"{path}: no column is left for the label")
        label = free[-1]
        if not table.sparse:
            notes.append(f"The last column, {names[label]!r}, is the label; set label to choose another.")
    # Naming a label of classes as categorical says nothing new, unless it was meant as a feature.
    is_class = options.classify and options.label is not None
    for key, columns in (
        ("features", listed),
        ("ignore", ignored),
        ("categorical", () if is_class else categorical),
    ):
        if label is not None and label in columns:
            raise InputError(f"{path}: column {names[label]!r} is the label, so it cannot be in {key}")
    for key, columns in (("features", listed), ("categorical", categorical)):
        if group in columns:
            raise InputError(f"{path}: the partition_by column cannot be in {key}")

    if options.features is not None:
        features = [column for column in listed if column not in ignored]
    else:
        features = [column for column in free if column != label]
        unnamed = any(headings) and column_name(headings[0]) in _ROW_NUMBER_NAMES
        if unnamed and features[:1] == [0] and 0 not in categorical:
            notes.append(
                f"The first column, {headings[0]!r}, was left out as row numbers."
                if headings[0]
                else "The first column has no name, so it was left out as row numbers."
            )
            del features[0]
    if idle := sorted(categorical - {*features, label}):
        raise InputError(
            f"{path}: column {names[idle[0]]!r} is in categorical, but is not among the features"
        )
    # Columns such as `x` and `X` are told apart by their spelling.
    used = [column for column in (*features, label) if column is not None]
    uses = Counter(names[column] for column in used)
    for column in used:
        names[column] = written[column] if uses[names[column]] > 1 else names[column]
    _check_features(path, [names[column] for column in features], "" if label is None else names[label])
    categorical = (categorical | table.nominal) & set(features)
    categorical |= {column for column in (group, label if options.classify else None) if column is not None}
    codes = options.missing_values
    return Roles(
        tuple(names),
        tuple(written),
        tuple(features),
        label,
        group,
        frozenset(categorical),
        {find("missing_values", wanted): own for wanted, own in codes.items()}
        if isinstance(codes, Mapping)
        else dict.fromkeys(present if codes else (), codes),
        tuple(notes),
    )


def _find(
    path: Path | str, key: str, wanted: str | int, written: list[str], names: list[str], has_header: bool
) -> int:
    if not isinstance(wanted, str):
        if not 1 <= wanted <= len(names) or not names[wanted - 1]:
            raise InputError(
                f"{path}: {key} names column {wanted}, which is absent or empty; "
                f"columns count from 1 to {len(names)}"
            )
        return wanted - 1
    matches = [column for column, name in enumerate(names) if name and name == column_name(wanted)]
    matches = [column for column in matches if written[column] == wanted.strip()] or matches
    if len(matches) > 1:
        raise InputError(f"{path}: {len(matches)} columns are named {wanted!r}; give {key} a column number")
    if matches:
        return matches[0]
    if not has_header:
        raise InputError(f"{path}: has no header row, so {key} needs a column number, not {wanted!r}")
    raise InputError(f"{path}: has no column {wanted!r} for {key}; {suggestion(wanted, filter(None, names))}")


def _check_features(path: Path | str, features: list[str], label: str) -> None:
    if not features:
        raise InputError(
            f"{path}: has no feature columns beside the label {label!r}; check delimiter, features and ignore"
        )
    seen = {label}
    for name in features:
        if name in seen:
            raise InputError(f"{path}: column {name!r} occurs twice; rename one, or ignore it by its number")
        seen.add(name)
