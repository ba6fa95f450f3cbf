"""Limits on size, and the checks that refuse a file before it is read."""

import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from flockopt.errors import InputError

MEGABYTE = 1_000_000
MOST_TABLE_BYTES = 1000 * MEGABYTE
MOST_WORKBOOK_BYTES = 500 * MEGABYTE
MOST_LINE_CHARACTERS = 4_000_000
MOST_COLUMNS = 20_000
MOST_VALUES = 100_000_000
MOST_CLASSES = 1000


@contextmanager
def opening(path: Path) -> Iterator[None]:
    """Turn the operating system's complaints about a file into messages."""
    try:
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file{_similar_file(path)}") from None
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror or error}") from None


def _similar_file(path: Path) -> str:
    # Windows ignores letter case, and Notepad adds a .txt that Explorer hides.
    wanted = (path.name.casefold(), path.name.casefold() + ".txt")
    try:
        found = [other.name for other in path.parent.iterdir() if other.name.casefold() in wanted]
    except OSError:
        return ""
    return f"; did you mean {found[0]!r}?" if found and path.name not in found else ""


def check_file(path: Path, most_bytes: int = MOST_TABLE_BYTES) -> None:
    """Refuse anything but an ordinary file of at most `most_bytes`."""
    if "\0" in str(path):
        raise InputError(f"{str(path)!r} is not a file name")
    with opening(path):
        status = path.stat()
    if stat.S_ISDIR(status.st_mode):
        raise InputError(f"{path}: is a folder, not a file")
    if not stat.S_ISREG(status.st_mode):
        raise InputError(f"{path}: is a pipe or a device; save its contents to a file")
    check_bytes(path, status.st_size, most_bytes)


def check_bytes(path: Path, size: int, most_bytes: int) -> None:
    if size > most_bytes:
        raise InputError(
            f"{path}: holds {size / MEGABYTE:,.1f} MB; the limit for this kind of file is "
            f"{most_bytes / MEGABYTE:,.0f} MB"
        )


def check_shape(path: Path | str, rows: int, columns: int) -> None:
    if columns > MOST_COLUMNS:
        raise InputError(f"{path}: has {columns:,} columns; the limit is {MOST_COLUMNS:,}")
    if rows * columns > MOST_VALUES:
        raise InputError(f"{path}: has more than {MOST_VALUES:,} values; give each agent its own file")
