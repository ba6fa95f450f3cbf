"""Warnings about users' files. They are logged at once, and a run keeps them for its result."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

_kept: ContextVar[tuple[list[str], bool] | None] = ContextVar("kept warnings", default=None)


def warn(where: object, message: str) -> None:
    warning = f"{where}: {message}" if where else message
    kept, quiet = _kept.get() or ([], False)
    if warning not in kept:
        kept.append(warning)
        if not quiet:
            logging.getLogger("flockopt").warning(warning)


@contextmanager
def keeping(warnings: list[str], quiet: bool = False) -> Iterator[None]:
    """Add the warnings that are given meanwhile to this list. `quiet` keeps them from the log."""
    token = _kept.set((warnings, quiet))
    try:
        yield
    finally:
        _kept.reset(token)
