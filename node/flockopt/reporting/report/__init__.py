"""`flockopt report`: one offline page about a run, and its figures as files."""

import os
from collections.abc import Iterable
from pathlib import Path

from flockopt.results.result import Result

__all__ = ["report"]


def report(
    run: str | os.PathLike[str] | Result,
    *,
    out: str | os.PathLike[str] | None = None,
    formats: Iterable[str] = ("png",),
) -> Path:
    """Write a run's report, and return the path of its HTML file.

    `out` is that file, or a folder for report.html; by default the run folder. Each figure, in each of
    `formats` (png, svg, pdf), and two CSV tables go into a folder beside it: report-files for report.html.
    """
    # Without matplotlib only a call may fail, not `help(flockopt)`.
    from flockopt.reporting.report.writing import write

    return write(run, out, formats)
