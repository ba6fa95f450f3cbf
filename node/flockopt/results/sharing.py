"""Replacing and removing files that others read, which Windows refuses while they have them open."""

import time
from collections.abc import Callable

_PATIENCE_S = 5.0


def once_released(change: Callable[[], object]) -> None:
    """Try again until the dashboard, or a virus scanner, has closed the file."""
    deadline = time.monotonic() + _PATIENCE_S
    while time.monotonic() < deadline:
        try:
            change()
        except PermissionError:
            time.sleep(0.005)
        else:
            return
    change()
