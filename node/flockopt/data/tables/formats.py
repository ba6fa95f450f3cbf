"""The names of file formats, from their first bytes, so that a refusal can say what it was given."""

import re

_AS_CSV = "; save it as CSV"
_UNPACK = "; unpack it"
_NAMES = {
    rb"PK\x03\x04": "a zip archive or an office document",
    rb"\x1f\x8b": "packed with gzip",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected office document, such as .xls" + _AS_CSV,
    rb"%PDF-": "a PDF document",
    rb"\{\\rtf": "rich text; save it as plain text",
    rb"\x93NUMPY": "a NumPy file",
    rb"PAR1\x15": "a Parquet file",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file, which is HDF5; save it again with -v7",
    rb"MATLAB 5": "a MATLAB file",
    rb"\x80[\x02\x03][]}(c)X]|\x80[\x04\x05]\x95": "a pickle, which is never loaded",
    rb"\x89HDF\r\n": "an HDF5 file" + _AS_CSV,
    rb"CDF[\x01\x02\x05]": "a NetCDF file" + _AS_CSV,
    rb"SQLite format 3": "an SQLite database; export a table as CSV",
    rb"ARROW1\0|FEA1\0": "a Feather or Arrow file; save it as Parquet or CSV",
    rb"ORC[\x00-\x08\x0b-\x1f]|ORC\n.{0,40}\0": "an ORC file; save it as Parquet or CSV",
    rb"Obj\x01": "an Avro file" + _AS_CSV,
    rb"\$FL[23]@": "an SPSS file" + _AS_CSV,
    rb"<stata_dta>|[\x6e-\x73][\x01\x02]\x01\0": "a Stata file" + _AS_CSV,
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}": "a SAS file" + _AS_CSV,
    rb"RD[AXB][23]\n|X\n\0\0\0[\x02\x03]": "an R data file; save it with write.csv",
    rb"\0\0\x08[\x01\x03]\0": "an IDX file" + _AS_CSV,
    rb"\x28\xb5\x2f\xfd": "packed with Zstandard" + _UNPACK,
    rb"\x04\x22\x4d\x18": "packed with LZ4" + _UNPACK,
    rb"\x1f\x9d": "packed with compress (.Z)" + _UNPACK,
    rb"7z\xbc\xaf": "a 7-Zip archive" + _UNPACK,
    rb"Rar!\x1a": "a RAR archive" + _UNPACK,
    rb".{257}ustar[\0 ]": "a tar archive" + _UNPACK,
    rb"\x89PNG": "a PNG image",
    rb"\xff\xd8\xff": "a JPEG image",
    rb"GIF8[79]a": "a GIF image",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the file with git lfs pull",
}
_NOT_TABLES = {
    r"<!doctype|<html|<table": "HTML",
    r"<\?xml|<graphml|<gexf": "XML",
    r"\{|\[\s*[\[{]": "JSON",
    r"%%?matrixmarket": "a Matrix Market file",
}


def binary_format(start: bytes) -> str | None:
    """What a file is, and the cure, if it is in a format that is not read as text."""
    return next((name for mark, name in _NAMES.items() if re.match(mark, start, re.DOTALL)), None)


def text_format(start: str) -> str | None:
    """The name of a text format that holds no rows of cells."""
    return next((name for mark, name in _NOT_TABLES.items() if re.match(mark, start.lstrip().lower())), None)


def office_format(members: list[str]) -> str | None:
    """What a zip archive with these members is, if it is a document but not an .xlsx workbook."""
    marks = {
        "mimetype": "an OpenDocument file, such as .ods",
        "word/document.xml": "a Word document",
        "ppt/presentation.xml": "a PowerPoint presentation",
        "xl/workbook.bin": "a binary Excel workbook (.xlsb)",
        "Index/Document.iwa": "an Apple Numbers document",
    }
    return next((name for mark, name in marks.items() if mark in members), None)
