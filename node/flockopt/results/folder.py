"""The run folder: writing it as a run goes, and reading it back. docs/results.md is the format."""

import csv
import datetime
import io
import json
import os
import re
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.results.link_record import LinkRecord
from flockopt.results.result import FORMAT, Result
from flockopt.results.sharing import once_released
from flockopt_broker import codec

T = TypeVar("T")
RESULT, METRICS, DEVICES = "result.json", "metrics.csv", "devices.csv"
RESOLVED, TRAJECTORY, LINKS = "resolved.toml", "trajectory.npz", "links.msgpack.z"
PROGRESS, FLEET = "progress.json", "fleet.msgpack.z"
"""These two exist only while a run is under way, or waits to be collected."""
_FILES = (RESULT, METRICS, DEVICES, RESOLVED, TRAJECTORY, LINKS, PROGRESS, FLEET)


class RunFolder:
    def __init__(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Checks at once that the folder may be used, and touches it only in `create`."""
        self.path = Path(path)
        if self.path.exists() and not self.path.is_dir():
            raise InputError(f"{self.path} is a file, not a folder")
        if not overwrite and any((self.path / name).exists() for name in _FILES):
            raise InputError(f"{self.path} already holds a run: choose another folder, or add --overwrite")

    def create(self) -> None:
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            if (self.path / METRICS).exists():
                # A report of the run that is replaced would pass for the new one's.
                self.remove("report.html")
                shutil.rmtree(self.path / "report-files", ignore_errors=True)
            self.remove(*_FILES)
            (self.path / METRICS).touch()
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None

    def resume(self) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """The rows of metrics and devices that a killed operator left, less any that it left half written."""
        kept = []
        for name in (METRICS, DEVICES):
            rows = read_rows(self.path / name)
            text = (self.path / name).read_text("utf-8") if rows else ""
            self.write(name, text[: text.rfind("\n") + 1])
            kept.append(
                [
                    {key: cell if key == "agent" else float(cell or "nan") for key, cell in row.items()}
                    for row in rows
                ]
            )
        return kept[0], kept[1]

    def remove(self, *names: str) -> None:
        for name in names:
            once_released(partial((self.path / name).unlink, missing_ok=True))

    def write(self, name: str, content: bytes | str, durable: bool = True) -> None:
        """A reader, or a power cut, finds the old file or the new one."""
        scratch = self.path / f".{name}.part"
        with scratch.open("wb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        once_released(partial(scratch.replace, self.path / name))

    def write_document(self, name: str, document: object) -> None:
        self.write(name, zlib.compress(codec.encode(document), 1))

    def append(self, name: str, rows: Iterable[Mapping[str, Any]]) -> None:
        with (self.path / name).open("a", newline="", encoding="utf-8") as file:
            writer, headed = csv.writer(file, lineterminator="\n"), file.tell() > 0
            for row in rows:
                if not headed:
                    headed = bool(writer.writerow(row))
                writer.writerow("" if value != value else value for value in row.values())

    def finish(self, result: Result) -> None:
        arrays = io.BytesIO()
        np.savez(arrays, **dict[str, Any](result.trajectory))
        self.write(TRAJECTORY, arrays.getvalue())
        if result.links is not None:
            self.write_document(LINKS, result.links.to_plain())
        self.write(RESULT, result.to_json() + "\n")
        self.remove(PROGRESS, FLEET)


def default_path(name: str) -> Path:
    """A new folder under runs/, named after the experiment and the time."""
    label = re.sub(r"[^A-Za-z0-9_-]+", "-", name).strip("-")[:40] or "run"
    stem = f"{label}-{datetime.datetime.now():%Y%m%d-%H%M%S}"
    candidates = (Path("runs", stem + (f"-{number}" if number > 1 else "")) for number in range(1, 10_000))
    return next(path for path in candidates if not path.exists())


def read_document(path: Path) -> dict[str, Any]:
    return read_as(path, dict[str, Any])


def read_as(path: Path, kind: type[T]) -> T:
    return codec.decode(zlib.decompress(path.read_bytes()), kind)


def read_rows(path: Path) -> list[dict[str, str]]:
    """The whole rows of a CSV file that may still be growing."""
    text = path.read_text("utf-8-sig") if path.exists() else ""
    return list(csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1])))


def columns(rows: list[Any]) -> dict[str, Array]:
    """Rows as arrays, with NaN for what is blank."""
    keys = [key for key in (rows[0] if rows else ()) if key != "agent"]
    return {
        key: np.array([np.nan if row[key] in ("", None) else row[key] for row in rows], float) for key in keys
    }


def by_agent(rows: list[Any]) -> dict[str, dict[str, Array]]:
    grouped: dict[str, list[Any]] = {}
    for row in rows:
        grouped.setdefault(row["agent"], []).append(row)
    return {id: columns(own) for id, own in grouped.items()}


def load(path: str | os.PathLike[str]) -> Result:
    """A run folder as a `Result`. A run that is still going, or was killed, reads as interrupted."""
    folder = Path(path).parent if Path(path).name == RESULT else Path(path)
    file = next((folder / name for name in (RESULT, PROGRESS) if (folder / name).is_file()), None)
    if file is None:
        raise InputError(f"{folder} is not a run folder: it has no {RESULT}")
    try:
        plain = json.loads(file.read_bytes())
        if plain["format"] != FORMAT:
            raise InputError(f"has format {plain['format']!r}, and this version of flockopt reads {FORMAT}")
        plain.pop("progress", None)
        result = Result.from_plain(plain)
        result.metrics = columns(read_rows(file := folder / METRICS))
        result.devices = by_agent(read_rows(file := folder / DEVICES))
        if (file := folder / TRAJECTORY).exists():
            with np.load(file, allow_pickle=False) as arrays:
                result.trajectory = dict(arrays)
        if (file := folder / LINKS).exists():
            result.links = LinkRecord.from_plain(read_document(file))
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    except (
        OSError,
        ValueError,
        KeyError,
        TypeError,
        AttributeError,
        EOFError,
        csv.Error,
        zlib.error,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{file}: is damaged, or not flockopt's: {type(error).__name__}: {error}") from None
    result.folder = folder
    return result
