"""One spelling for each column name, class and missing value."""

import re
import unicodedata
from decimal import Decimal

_MISSING = frozenset(
    {"", "?", "-", "--", "---", "–", "—", ".", "..", "...", "na", "n/a", "n.a.", "<na>", "nan", "-nan"}
    | {"null", "none", "nil", "missing", "\\n", "#n/a", "#na", "#nv", "#div/0!", "#value!", "#ref!"}
    | {"#num!", "#name?", "#null!"}
)
# "none" or "-" can be a real class ("fault"/"none", "+"/"-"), and "NA" a real region.
_MISSING_CLASS = _MISSING - {"none", "nil", "-"}
_MISSING_GROUP = _MISSING_CLASS - {"na"}
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\u00ad"))
_PLAIN_NUMBER = re.compile(r"[+-]?(\d{1,40}[.,]?\d{0,40}|[.,]\d{1,40})(e[+-]?\d{1,2})?")


def tidy(cell: str) -> str:
    """A cell in lower case, without look-alike characters or stray spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE).replace("−", "-")
    return " ".join(cell.casefold().split())


def column_name(cell: str) -> str:
    """The same for `Cell Size `, `cell-size` and `cell_size`."""
    return re.sub(r"[ _]+|(?<=\w)-(?=\w)", "_", tidy(cell).removeprefix("# "))


def category_name(cell: str) -> str:
    """The same for ` Yes` and `yes`, or for `+1`, `1.0` and `1,0`."""
    word = tidy(cell)
    if not _PLAIN_NUMBER.fullmatch(word):
        return word
    number = Decimal(word.replace(",", "."))
    return format(number.normalize(), "f") if number else "0"


def natural_order(name: str) -> tuple[int, float, list[str | int]]:
    """A sort key: numbers by value, then words, with "site2" before "site10"."""
    if _PLAIN_NUMBER.fullmatch(name):
        return 0, float(name.replace(",", ".")), []
    parts = re.split(r"(\d{1,40})", name)
    return 1, 0.0, [int(part) if index % 2 else part for index, part in enumerate(parts)]


def is_plain_number(name: str) -> bool:
    return _PLAIN_NUMBER.fullmatch(name) is not None


def is_missing(cell: str) -> bool:
    return tidy(cell) in _MISSING


def is_missing_class(name: str) -> bool:
    return name in _MISSING_CLASS


def is_missing_group(name: str) -> bool:
    return name in _MISSING_GROUP


def quoted(cell: str) -> str:
    """A cell as messages show it."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 50 else cell[:47] + "...")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
