"""What the operator of a fleet leaves in the run folder, so that `attach` can take its place."""

import zlib
from pathlib import Path

from msgspec import Struct

from flockopt.errors import InputError
from flockopt.problems.held_out import TestRows
from flockopt.problems.solvers.reference import Reference
from flockopt.results import folder as files


class SavedRun(Struct, frozen=True, omit_defaults=True):
    run: str
    broker: str
    assignments: dict[str, bytes]
    """Each node's last one, encoded."""
    reference: Reference | None
    test_rows: TestRows | None = None


def read_saved_run(folder: Path) -> SavedRun:
    try:
        return files.read_as(folder / files.FLEET, SavedRun)
    except FileNotFoundError:
        raise InputError(f"{folder} holds no fleet run that waits to be collected") from None
    except (OSError, ValueError, zlib.error) as error:
        raise InputError(
            f"{folder / files.FLEET}: is damaged ({error}): attach without naming the folder"
        ) from None
