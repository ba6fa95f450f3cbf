"""Gathers a run's figures and tables, and writes them."""

import io
import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from flockopt.errors import InputError, suggestion
from flockopt.reporting.plotting import FORMATS, save, style
from flockopt.reporting.report import (
    convergence,
    devices,
    held_out,
    live,
    network,
    resources,
    tables,
    trajectories,
)
from flockopt.reporting.report.figures import ReportFigure
from flockopt.reporting.report.page import Picture, page
from flockopt.results.folder import load
from flockopt.results.result import Result


def write(
    run: str | os.PathLike[str] | Result, out: str | os.PathLike[str] | None, formats: Iterable[str]
) -> Path:
    kinds = _checked(formats)
    result = run if isinstance(run, Result) else load(run)
    path = _page_path(out or result.folder)
    beside = path.with_name(f"{path.stem}-files")
    try:
        beside.mkdir(parents=True, exist_ok=True)
        with style():
            pictures = [_saved(shown, beside, kinds) for shown in _figures(result)]
        tables.write(result, beside)
        live.write_table(result, beside)
        path.write_text(page(result, pictures), "utf-8")
    except OSError as error:
        raise InputError(f"{error.filename or path}: cannot be written: {error.strerror}") from None
    return path


def _checked(formats: Iterable[str]) -> list[str]:
    given = [formats] if isinstance(formats, str) else formats
    kinds = [kind.strip().lower() for text in given for kind in text.split(",")]
    for kind in kinds:
        if kind not in FORMATS:
            raise InputError(f"unknown figure format {kind!r}: {suggestion(kind, FORMATS)}")
    return list(dict.fromkeys(kinds))


def _page_path(out: str | os.PathLike[str] | None) -> Path:
    if out is None:
        raise InputError("this result has no run folder: say with `out` where its report goes")
    path = Path(out)
    return path if path.suffix.lower() in (".html", ".htm") and not path.is_dir() else path / "report.html"


def _figures(result: Result) -> Iterator[ReportFigure]:
    for subject in (live, held_out, resources, convergence, trajectories, network, devices):
        yield from subject.figures(result)


def _saved(shown: ReportFigure, folder: Path, formats: list[str]) -> Picture:
    drawn = io.BytesIO()
    shown.figure.savefig(drawn, format="svg", metadata={"Date": None})
    shown.figure.set_layout_engine("none")  # Laying out takes as long as drawing, and is now done.
    save(shown.figure, folder / shown.name, formats)
    return Picture(shown.name, shown.section, shown.caption, drawn.getvalue())
