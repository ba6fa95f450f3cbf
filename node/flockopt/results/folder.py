"""The run folder: writing it as a run goes, and reading it back. docs/results.md is the format."""

import contextlib
import csv
import datetime
import errno
import io
import json
import logging
import os
import re
import secrets
import shutil
import time
import zipfile
import zlib
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import msgspec
import numpy as np

from flockopt.arrays import Array
from flockopt.errors import InputError
from flockopt.results.link_record import LinkRecord
from flockopt.results.model import FILE as MODEL
from flockopt.results.model import Model
from flockopt.results.result import FORMAT, Result
from flockopt.results.sharing import once_released
from flockopt.results.steps import FILE as STEPS
from flockopt.results.steps import OLDER_FILE as OLDER_STEPS
from flockopt.results.steps import Steps, decisions_in
from flockopt_broker import codec

log = logging.getLogger("flockopt")
T = TypeVar("T")
RESULT, METRICS, DEVICES = "result.json", "metrics.csv", "devices.csv"
RESOLVED, TRAJECTORY, LINKS = "resolved.toml", "trajectory.npz", "links.msgpack.z"
PROGRESS, FLEET = "progress.json", "fleet.msgpack.z"
"""These two exist only while a run is under way, or waits to be collected."""
_FILES = (RESULT, METRICS, DEVICES, RESOLVED, TRAJECTORY, LINKS, MODEL, PROGRESS, FLEET, STEPS, OLDER_STEPS)
_WRITER = ".writer"
"""Names the process that may write. `attach` and `--overwrite` take a folder over."""
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO)
_FULL_PATIENCE_S, _PATIENCE_S = 20.0, 2.0


class RunFolder:
    """No trouble with the disk ends a run: rows wait in memory, and the result is tried for a while."""

    def __init__(self, path: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Checks at once that the folder may be used, and touches it only in `create`."""
        self.path = Path(path)
        self._token = secrets.token_hex(4)
        self._claimed = self._lost = False
        self._headers: dict[str, str] = {}
        self._unwritten: dict[str, str] = {}
        self._failing_since: float | None = None
        self._told = False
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
            self._claim()
            (self.path / METRICS).touch()
        except OSError as error:
            raise InputError(f"{self.path}: cannot be written: {error.strerror}") from None

    def resume(self) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """The rows of metrics and devices that a killed operator left, less any that it left half written."""
        self._claim()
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

    @property
    def taken_over(self) -> bool:
        """Whether another process has begun to write here, or has finished. We then write no more."""
        if self._claimed and not self._lost:
            try:
                self._lost = (self.path / _WRITER).read_bytes() != self._token.encode()
            except OSError:
                self._lost = os.path.exists(self.path / RESULT)  # noqa: PTH110
                if not self._lost and not os.path.exists(self.path / _WRITER):  # noqa: PTH110
                    # The folder was moved or removed, and its successor is ours.
                    with contextlib.suppress(OSError):
                        (self.path / _WRITER).write_text(self._token)
            if self._lost:
                log.warning(f"Another process has taken over {self.path}, so this one leaves it alone.")
        return self._lost

    @property
    def finished_by_another(self) -> bool:
        return self._lost and os.path.exists(self.path / RESULT)  # noqa: PTH110

    def remove(self, *names: str) -> None:
        for name in names:
            once_released(partial((self.path / name).unlink, missing_ok=True))

    def write(self, name: str, content: bytes | str, durable: bool = True) -> None:
        """A reader, or a power cut, finds the old file or the new. Unless `durable`, it may be skipped."""
        data = content.encode() if isinstance(content, str) else content
        if durable:
            self._insist(lambda: self._replace(name, data, durable))
        else:
            self._attempt(lambda: self._replace(name, data, durable))

    def write_document(self, name: str, document: object) -> None:
        self.write(name, zlib.compress(codec.encode(document), 1))

    def append(self, name: str, rows: Iterable[Mapping[str, Any]]) -> None:
        text = io.StringIO()
        writer = csv.writer(text, lineterminator="\n")
        for row in rows:
            if name not in self._headers:
                self._headers[name] = ",".join(row) + "\n"
            writer.writerow("" if value != value else value for value in row.values())
        self.append_text(name, text.getvalue())

    def append_text(self, name: str, text: str) -> None:
        self._unwritten[name] = self._unwritten.get(name, "") + text
        self._attempt(self._append_unwritten)

    def set_aside(self, name: str, older: str) -> None:
        """Begin a file afresh, and keep what it held in place of what `older` did."""
        if not self.taken_over:
            self._attempt(partial(once_released, partial((self.path / name).replace, self.path / older)))
        self._unwritten.pop(name, None)

    def finish(self, result: Result) -> None:
        """Sets the result's `folder`, or warns that it could not be saved."""
        arrays = io.BytesIO()
        np.savez(arrays, **dict[str, Any](result.trajectory))
        self._failing_since = None
        try:
            self._insist(self._append_unwritten)
            self.write(TRAJECTORY, arrays.getvalue())
            if result.links is not None:
                self.write_document(LINKS, result.links.to_plain())
            if result.model is not None:
                self.write(MODEL, result.model.to_json() + "\n")
        except OSError as error:
            _warn(result, f"The run folder {self.path} is incomplete: {error.strerror}.")
        try:
            self.write(RESULT, result.to_json() + "\n")
            if self.taken_over:
                result.warnings.append(f"What {self.path} holds was written by another process.")
            else:
                self.remove(PROGRESS, FLEET, _WRITER)
                self._claimed = False
        except OSError as error:
            _warn(result, f"The result could not be saved in {self.path}: {error.strerror}.")
        else:
            result.folder = self.path

    def _claim(self) -> None:
        self._claimed = self._lost = False
        self.write(_WRITER, self._token)
        self._claimed = True

    def _replace(self, name: str, data: bytes, durable: bool) -> None:
        if self.taken_over:
            return
        scratch = self.path / f".{name}.{self._token}.part"
        try:
            with scratch.open("wb") as file:
                file.write(data)
                if durable:
                    file.flush()
                    os.fsync(file.fileno())
            # This process may have slept through the writing.
            if not (durable and self.taken_over):
                once_released(partial(scratch.replace, self.path / name))
        finally:
            once_released(partial(scratch.unlink, missing_ok=True))

    def _append_unwritten(self) -> None:
        for name in [] if self.taken_over else list(self._unwritten):
            with (self.path / name).open("ab", buffering=0) as file:
                size = file.tell()
                data = (("" if size else self._headers.get(name, "")) + self._unwritten[name]).encode()
                try:
                    while data:
                        data = data[file.write(data) :]
                except OSError:
                    file.truncate(size)
                    raise
            del self._unwritten[name]

    def _attempt(self, action: Callable[[], None]) -> OSError | None:
        try:
            action()
        except OSError as error:
            self._failing_since = self._failing_since or time.monotonic()
            if not self._told:
                self._told = True
                log.warning(f"Cannot write to {self.path}: {error.strerror}. Trying again.")
            return error
        self._failing_since = None
        return None

    def _insist(self, action: Callable[[], None]) -> None:
        while error := self._attempt(action):
            patience_s = _FULL_PATIENCE_S if error.errno in _FULL else _PATIENCE_S
            if time.monotonic() - (self._failing_since or 0.0) > patience_s:
                raise error
            with contextlib.suppress(OSError):
                self.path.mkdir(parents=True, exist_ok=True)
            time.sleep(0.1)


def _warn(result: Result, warning: str) -> None:
    log.warning(warning)
    result.warnings.append(warning)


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
        if result.links and result.links.spec.live:
            decisions = []
            for file in filter(Path.exists, (folder / OLDER_STEPS, folder / STEPS)):
                decisions += decisions_in(file.read_bytes())
            result.steps = Steps.of(decisions, result.links.spec.ids)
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
        msgspec.DecodeError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(f"{file}: is damaged, or not flockopt's: {type(error).__name__}: {error}") from None
    result.folder = folder
    result.model = Model.load(folder) if (folder / MODEL).exists() else None
    return result
