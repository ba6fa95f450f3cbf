"""A user's file as bytes, unpacked on the way if it is gzip, bzip2, xz or zip."""

import importlib
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO

from flockopt.data.tables import formats, limits
from flockopt.errors import InputError, listing, suggestion

_PACKINGS = {
    "gzip": rb"\x1f\x8b",
    "bzip2": rb"BZh\d(1AY&SY|\x17rE8P)",
    "xz": rb"\xfd7zXZ\0",
    "zip": rb"PK(\x03\x04|\x05\x06)",
}
_MODULES = {"gzip": "gzip", "bzip2": "bz2", "xz": "lzma"}
_START_BYTES, _BLOCK_BYTES = 4096, 1 << 20
# Unpacking a gigabyte of bzip2 takes many seconds, so the rate up to here may settle it sooner.
_BYTES_TO_JUDGE_BY = 64 * limits.MEGABYTE
_ABOUT_THE_DATA = re.compile(
    r"(\.|readme|licen[cs]e|citation).*|index|.*\.(names|md|html?|pdf|docx?)", re.IGNORECASE
)


class DataFile:
    """A file within its size limit, which can be opened any number of times.

    A path may go on inside the file, as in "data.zip/train.csv"; `member` is then that last part.
    """

    def __init__(self, path: Path, most_bytes: int | None = None) -> None:
        self.path = path
        self.on_disk, self.member = _split(path)
        self._most_bytes = most_bytes or limits.MOST_TABLE_BYTES
        limits.check_file(self.on_disk, self._most_bytes)
        self.packing: str | None = None
        self.members: list[str] = []
        """Those of a workbook or an .npz file, which are zip archives with readers of their own."""
        self.size = self.on_disk.stat().st_size
        self.start = self._first_bytes()
        self.packing = next((name for name, mark in _PACKINGS.items() if re.match(mark, self.start)), None)
        if self.packing == "zip":
            self._look_into_zip()
        if self.packing:
            self.size = self._unpacked_size()
            self.start = self._first_bytes()

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        with self._streams() as (stream, _):
            yield stream

    def blocks(self) -> Iterator[bytes]:
        with self.open() as stream:
            while block := stream.read(_BLOCK_BYTES):
                yield block

    @contextmanager
    def _streams(self) -> Iterator[tuple[IO[bytes], IO[bytes]]]:
        """The contents, and the file that they come from."""
        with limits.opening(self.on_disk), self.on_disk.open("rb") as raw, ExitStack() as stack:
            if self.packing is None:
                yield raw, raw
                return
            with self._unpacking():
                if self.packing == "zip":
                    stream = stack.enter_context(zipfile.ZipFile(raw)).open(str(self.member))
                else:
                    stream = importlib.import_module(_MODULES[self.packing]).open(raw)
                yield stack.enter_context(stream), raw

    @contextmanager
    def _unpacking(self) -> Iterator[None]:
        import lzma

        damage = (OSError, EOFError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, NotImplementedError)
        try:
            yield
        except damage as error:
            raise self._unreadable(error) from None

    def _unreadable(self, cause: object) -> InputError:
        kind = "zip archive or workbook" if self.packing == "zip" else f"{self.packing} file"
        return InputError(f"{self.path}: is not a readable {kind}; it may be damaged or cut short ({cause})")

    def _first_bytes(self) -> bytes:
        with self.open() as stream:
            return stream.read(_START_BYTES)

    def _unpacked_size(self) -> int:
        size = 0
        try:
            with self._streams() as (stream, raw):
                while block := stream.read(_BLOCK_BYTES):
                    size += len(block)
                    # A zip archive states its sizes, and may hold other files too.
                    judged = size > _BYTES_TO_JUDGE_BY and self.packing != "zip"
                    expected = size * self.size / max(1, raw.tell()) if judged else size
                    if max(size, expected) > self._most_bytes:
                        how = "unpacks" if size > self._most_bytes else "is on course to unpack"
                        raise InputError(
                            f"{self.path}: {how} to more than {self._most_bytes / limits.MEGABYTE:,.0f} MB, "
                            "the limit for this kind of file"
                            + "; if it is less, unpack it"
                            * (size < self._most_bytes)
                        )
        except MemoryError:
            raise self._unreadable("it asks for more memory than there is") from None
        except ValueError as error:
            raise (error if isinstance(error, InputError) else self._unreadable(error)) from None
        return size

    def _look_into_zip(self) -> None:
        try:
            with self._unpacking(), zipfile.ZipFile(self.on_disk) as archive:
                entries = {entry.filename: entry for entry in archive.infolist() if not entry.is_dir()}
        except (ValueError, IndexError) as error:
            raise (error if isinstance(error, InputError) else self._unreadable(error)) from None
        names = list(entries)
        if document := formats.office_format(names):
            raise InputError(f"{self.path}: is {document}; save it as .xlsx or CSV")
        if "[Content_Types].xml" in names or (names and all(name.endswith(".npy") for name in names)):
            self.packing, self.members = None, names
        else:
            self.member = self._chosen(names)
            entries = {self.member: entries[self.member]}
        limits.check_bytes(self.path, sum(entry.file_size for entry in entries.values()), self._most_bytes)
        for entry in entries.values():
            if entry.flag_bits & 1:
                raise InputError(f"{self.path}: is protected by a password; unpack it")
            # zipfile unpacks the other methods with no bound on memory.
            if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise InputError(f"{self.path}: is a zip archive that does not use deflate; unpack it")

    def _chosen(self, names: list[str]) -> str:
        if self.member is not None:
            if self.member not in names:
                raise InputError(
                    f"{self.on_disk}: holds no {self.member!r}; {suggestion(self.member, names)}"
                )
            return self.member
        found = [name for name in names if not _ABOUT_THE_DATA.fullmatch(PurePosixPath(name).name)] or names
        if not found:
            raise InputError(f"{self.path}: is an empty zip archive")
        if len(found) > 1:
            raise InputError(
                f"{self.path}: holds several files ({listing(found)}); "
                f'name one, as in "{self.path.name}/{found[0]}"'
            )
        return found[0]


def _split(path: Path) -> tuple[Path, str | None]:
    try:
        holder = next((parent for parent in path.parents if parent.is_file()), None)
    except OSError:
        holder = None
    if holder is None or holder.suffix.lower() not in (".zip", ".npz", ".mat"):
        return path, None
    return holder, path.relative_to(holder).as_posix()
