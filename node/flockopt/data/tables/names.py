"""One spelling for each column name, class and missing value."""

import json
import re
import unicodedata
from collections.abc import Iterable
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
_VERSION = re.compile(r"\d+\.\d*[1-9]0+")
_MOMENT = re.compile(r"(\d{4}-\d\d-\d\d)[t ](\d\d:\d\d)(:\d\d)?(\.\d+)?(z|[+-]\d\d:\d\d)?")


def tidy(cell: str) -> str:
    """A cell in lower case, without look-alike characters or stray spaces."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_INVISIBLE).replace("−", "-")
    return " ".join(cell.casefold().split())


def column_name(cell: str) -> str:
    """The same for `Cell Size `, `cell-size` and `cell_size`."""
    return re.sub(r"[ _]+|(?<=\w)-(?=\w)", "_", tidy(cell).removeprefix("# "))


def category_name(cell: str) -> str:
    """The same for ` Yes` and `yes`, for `+1`, `1.0` and `1,0`, or for a date and its midnight."""
    word = tidy(cell)
    if moment := _MOMENT.fullmatch(word):
        date, minutes, seconds, fraction, zone = moment.groups("")
        time = minutes + (seconds or ":00") + fraction.rstrip("0").rstrip(".") + zone.replace("z", "+00:00")
        return date if time == "00:00:00" else f"{date} {time}"
    if not _PLAIN_NUMBER.fullmatch(word):
        return word
    number = Decimal(word.replace(",", "."))
    return format(number.normalize(), "f") if number else "0"


def as_written(cell: str) -> str:
    """A class or a category as results show it: the user's own text, or a number or date at its simplest."""
    word = tidy(cell)
    is_code = re.match(r"0\d|.*e", word) or is_version(word)  # Such as 007, or the room 2E1.
    simplify = (is_plain_number(word) and not is_code) or _MOMENT.fullmatch(word)
    return category_name(cell) if simplify else cell.strip()


def is_version(name: str) -> bool:
    """Whether it ends in a zero that may matter, as 3.10 does."""
    return _VERSION.fullmatch(name) is not None


def agent_id(name: str) -> str:
    """`New_York` for "New York": each run of characters that an id cannot have becomes one underscore."""
    name = unicodedata.normalize("NFC", name).translate(_INVISIBLE)
    kept = re.sub(r"^[^\w]+|[^\w.\-]+$", "", name)
    # Dropping the sign would make -1 the same agent as 1.
    return (("_" if re.match(r"\s*-\d", name) else "") + re.sub(r"[^\w.\-]+", "_", kept))[:64]


def loose_id(name: str) -> str:
    """The same for an id and for the names that stand for it, in any letter case."""
    return category_name(agent_id(name if not is_plain_number(tidy(name)) else category_name(name)))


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


def row_list(numbers: Iterable[int], most: int = 100) -> str:
    """Ascending row numbers, as "rows 2, 5-9"."""
    runs: list[list[int]] = []
    rest = 0
    for number in numbers:
        if runs and number == runs[-1][1] + 1:
            runs[-1][1] = number
        elif len(runs) < most:
            runs.append([number, number])
        else:
            rest += 1
    shown = ", ".join(str(first) if first == last else f"{first}-{last}" for first, last in runs)
    return f"row{'' if shown.isdigit() else 's'} {shown}" + (f" and {rest:,} more" if rest else "")


def key_line(key: str, columns: Iterable[str | int]) -> str:
    """A line to paste into an experiment file."""
    return f"{key} = {json.dumps(list(columns), ensure_ascii=False)}"
