"""Read TOML as editors save it, and explain its syntax errors."""

import re
import tomllib
from pathlib import Path
from typing import Any

from flockopt.data.tables import limits, read_text
from flockopt.errors import InputError

MOST_BYTES = 10 * limits.MEGABYTE
_POSITION = re.compile(r" \(at (?:line (\d+), column \d+|end of document)\)$")
_STRING_OR_COMMENT = re.compile(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|#.*""")
_ODD_SPACE_OR_STRING = re.compile(rf"({_STRING_OR_COMMENT.pattern})|[\u00a0\u2000-\u200b\u202f\u3000]")
_BACKSLASH_HINT = r"a backslash in double quotes starts an escape; write paths as 'data\a.csv' or with /"
# Tried in order on the faulty line, with its strings emptied and its comment removed.
_HINTS = {
    "[“”„‘’«»]": 'replace the curly quotes with straight ones (")',
    "[\u00a0\u2000-\u200f\u202f\u3000\ufeff]": "the line has a no-break or invisible space; type it again",
    "[−–—]": "replace the dash with a plain minus (-)",
    "[\uff01-\uff5e]": "replace the full-width characters with plain ones",
    r"^\s*(;|//|%)": "a comment starts with #",
    r"=\s*[+-]?\d+,\d": "write numbers with a decimal point and no thousands mark, such as 0.5 or 2000",
    r"(?<![\w.])\.\d|\d\.(?!\d)": "a decimal point needs a digit on both sides, such as 0.5 or 1.0",
    r"=\s*[+-]?0\d": "write the number without leading zeros",
    r"\b(True|False|TRUE|FALSE)\b|=\s*(?i:yes|no|on|off)\s*$": "write true or false, in lower case",
    r"^\s*[\w-]+\s*:": "write key = value, with = in place of the colon",
    r"=\s*$": "the value is missing",
    r"=\s*(?!true|false|inf|nan)[^\W\d]": 'put text in quotes, such as "ring"',
    r"^[^}]*\{[^}]*$": "a { ... } table must end on the line where it starts",
}


def read_toml(path: Path) -> dict[str, Any]:
    lines = read_text(path, most_bytes=MOST_BYTES).split("\n")
    if lines[0].startswith("```"):  # Copied from a web page with its code fence.
        lines = ["" if line.startswith("```") else line for line in lines]
    text = "\n".join(lines)
    if '"""' not in text and "'''" not in text:  # Their contents would pass for syntax.
        text = _ODD_SPACE_OR_STRING.sub(lambda found: found[1] or " ", text)
    try:
        document = tomllib.loads(text)
    except RecursionError:
        raise InputError(f"{path}: is nested too deeply") from None
    except ValueError as error:
        raise InputError(_explain(path, lines, str(error))) from None
    _refuse_escaped_paths(path, lines)
    return document


def _explain(path: Path, lines: list[str], complaint: str) -> str:
    position = _POSITION.search(complaint)
    cause = _POSITION.sub("", complaint)
    cause = cause[:1].lower() + cause[1:]
    if position is None:
        return f"{path}: {cause}"
    last = max((number for number, line in enumerate(lines, 1) if line.strip()), default=1)
    number = int(position[1] or last)
    line = lines[number - 1]
    hint = _hint(line, cause) or ("" if position[1] else "the file ends inside a value; close it")
    return f"{path}, line {number}: {cause} in `{line.strip()[:100]}`" + (f"; {hint}" if hint else "")


def _hint(line: str, cause: str) -> str:
    if "overwrite" in cause or "twice" in cause:
        return "this key or table is already set above"
    if "\\" in line and ("\\" in cause or "hex" in cause or "scalar" in cause):
        return _BACKSLASH_HINT
    bare = _STRING_OR_COMMENT.sub(lambda found: '""' if found[1] else "", line)
    hint = next((hint for pattern, hint in _HINTS.items() if re.search(pattern, bare)), "")
    return hint or ("a comma or a ] may be missing just before this" if "unclosed array" in cause else "")


def _refuse_escaped_paths(path: Path, lines: list[str]) -> None:
    r"""`"data\train.csv"` is valid TOML, but holds a tab where a folder was meant."""
    for number, line in enumerate(lines, 1):
        for string in _STRING_OR_COMMENT.findall(line):
            unpaired = string.replace("\\\\", "/")
            if re.fullmatch(r'".*\.[A-Za-z]\w*(:\w+)?"', unpaired) and re.search(r"\\[btnfr]", unpaired):
                raise InputError(f"{path}, line {number}: in {string}, {_BACKSLASH_HINT}")
