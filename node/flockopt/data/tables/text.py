"""The one place that turns a file's bytes into text."""

import codecs
import io
import logging
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from flockopt.data.tables import formats, limits
from flockopt.data.tables.files import DataFile
from flockopt.errors import InputError

ASSUMED_CODE_PAGE = "cp1252"
# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
_CONTROL_CHARACTER = re.compile("[\x00-\x08\x0e-\x19]")
# Western text has accents singly or in pairs. Longer runs or rare bytes mean another script, and
# UTF-8 sequences mean a mixture.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x80-\x9f][\\\xa1-\xbf]|[\x81-\x83\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]"
)


class TextFile:
    """A text file whose encoding is settled, and whose lines can be read any number of times."""

    def __init__(self, file: DataFile, encoding: str | None = None) -> None:
        self._file = file
        self.path, self.size = file.path, file.size
        self.notes: list[str] = []
        self.encoding = self._choose_encoding(encoding)

    def lines(self) -> Iterator[str]:
        """Each line, ending in "\\n" whatever the file uses."""
        with self._file.open() as raw, io.TextIOWrapper(raw, self.encoding) as stream:
            try:
                while line := stream.readline(limits.MOST_LINE_CHARACTERS):
                    if len(line) == limits.MOST_LINE_CHARACTERS:
                        raise InputError(f"{self.path}: has a line of over {len(line):,} characters")
                    if "\0" in line:
                        raise InputError(f"{self.path}: has zero bytes, so it is damaged or mixes encodings")
                    # Joined files keep their marks, and DOS's `copy` ends with Ctrl-Z.
                    yield line.lstrip("\ufeff").rstrip("\x1a")
            except UnicodeError:
                raise InputError(
                    f"{self.path}: is not valid {self.encoding} text; save it again as UTF-8"
                ) from None

    def first_lines(self, count: int) -> list[str]:
        """Without the blank ones."""
        return list(islice((line for line in self.lines() if line.strip()), count))

    def _choose_encoding(self, named: str | None) -> str:
        start, packing = self._file.start, self._file.packing
        if description := formats.binary_format(start):
            if packing:
                cure = "" if ";" in description else "; unpack it"
                raise InputError(
                    f"{self.path}: what {packing} holds is not plain text but {description}{cure}"
                )
            raise InputError(f"{self.path}: is not plain text but {description}")
        encoding = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
        encoding = encoding or _wide_encoding(start) or (named and _known_encoding(named))
        if _CONTROL_CHARACTER.search(start.decode(encoding or "latin-1", errors="replace")):
            raise InputError(f"{self.path}: is a binary file, not text")
        if encoding:
            return encoding
        if self._decodes_as("utf-8"):
            return "utf-8"
        self._refuse_other_code_pages()
        self.notes.append(
            f"{self.path.name} is not UTF-8, so it was read as Western European ({ASSUMED_CODE_PAGE}); "
            "if names look wrong, save it as UTF-8."
        )
        return ASSUMED_CODE_PAGE

    def _refuse_other_code_pages(self) -> None:
        line = 1
        for block in self._file.blocks():
            if found := _NOT_WESTERN.search(block):
                line += block.count(b"\n", 0, found.start())
                raise InputError(
                    f"{self.path}, line {line}: the file is in a legacy code page or mixes encodings; "
                    'save it as UTF-8 or, for a data table, name it, such as encoding = "cp1251"'
                )
            line += block.count(b"\n")

    def count_lines(self) -> int:
        """A fast estimate, from the bytes."""
        return sum(block.count(b"\n") or block.count(b"\r") for block in self._file.blocks())

    def _decodes_as(self, encoding: str) -> bool:
        decoder = codecs.getincrementaldecoder(encoding)()
        try:
            for block in self._file.blocks():
                decoder.decode(block)
            decoder.decode(b"", final=True)
        except UnicodeDecodeError:
            return False
        return True


def _known_encoding(name: str) -> str:
    try:
        "a".encode(name)
    except (LookupError, ValueError):
        raise InputError(f'encoding = "{name}" is unknown; examples are "utf-8" and "cp1251"') from None
    return name


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32 without a mark, from where their zero bytes fall."""
    if len(start) < 4:
        return None
    zeros = [start[offset::4].count(0) / len(start[offset::4]) for offset in range(4)]
    return {
        (False, True, True, True): "utf-32-le",
        (True, True, True, False): "utf-32-be",
        (False, True, False, True): "utf-16-le",
        (True, False, True, False): "utf-16-be",
    }.get((zeros[0] > 0.3, zeros[1] > 0.3, zeros[2] > 0.3, zeros[3] > 0.3))


def read_text(path: Path, encoding: str | None = None, most_bytes: int | None = None) -> str:
    """A file's text with "\\n" line ends. A byte-order mark overrules `encoding`."""
    file = TextFile(DataFile(path, most_bytes), encoding)
    for note in file.notes:
        logging.getLogger("flockopt").warning(note)
    return "".join(file.lines())
