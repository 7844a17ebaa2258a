"""Rows of text from a CSV or TSV file, in whatever encoding and dialect it was saved."""

import codecs
import csv
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from cstl._messages import InputError, require
from cstl._tables.limits import check_size

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_DELIMITERS = "\t;|,"  # the comma last, since it may be a decimal sign
_SAMPLE_BYTES, _SAMPLE_LINES = 2**22, 200


def read_delimited(
    path: Path, encoding: str | None, notes: list[str]
) -> tuple[Iterator[tuple[int, list[str]]], str]:
    """Each row with the number of its line, and the delimiter."""
    with path.open("rb") as file:
        sample = file.read(_SAMPLE_BYTES)
    breaks = max(sample.count(delimiter.encode()) for delimiter in _DELIMITERS + "\n")
    check_size(str(path), breaks * path.stat().st_size / max(len(sample), 1))

    text = _decode(path, encoding, notes).lstrip("\ufeff").rstrip("\x1a")
    require("\0" not in text, f"{path} is not a CSV, TSV, Parquet or xlsx file.")
    lines = re.split(r"\r*\n|\r", text)
    if declared := re.fullmatch(r'"?sep=(.)"?\1*', lines[0]):
        delimiter, lines[0] = declared[1], ""
    else:
        delimiter = _find_delimiter(list(islice(filter(str.strip, lines), _SAMPLE_LINES)))
    return _rows(path, lines, delimiter), delimiter


def _decode(path: Path, encoding: str | None, notes: list[str]) -> str:
    content = path.read_bytes()
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if not marked and max(even, odd) > min(len(content), 400) / 4:
        marked = "utf-16-be" if even > odd else "utf-16-le"
    known = marked or encoding
    try:
        return content.decode(known or "utf-8")
    except LookupError:
        raise InputError(f"The encoding {encoding!r} is unknown.") from None
    except UnicodeDecodeError as error:
        require(not known, f"{path} is not valid {known} text at byte {error.start}.")
    notes.append("Not UTF-8, so read as Windows-1252. If names look wrong, give the encoding.")
    return content.decode("cp1252", errors="replace")


def _find_delimiter(lines: list[str]) -> str:
    """The one that splits the most lines into equally many fields."""

    def agreement(delimiter: str) -> int:
        try:
            rows = list(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return 0
        return max(Counter(len(row) for row in rows if len(row) > 1).values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    return best if agreement(best) or 2 * agreement(" ") <= len(lines) else " "


def _rows(path: Path, lines: list[str], delimiter: str) -> Iterator[tuple[int, list[str]]]:
    ended = (f"{line.strip() if delimiter == ' ' else line}\n" for line in lines)
    reader = csv.reader(ended, delimiter=delimiter, skipinitialspace=True)
    start = 1
    try:
        for row in reader:
            is_open = reader.line_num == len(lines) > start and row[-1].endswith("\n")
            require(not is_open, f"{path}, line {start}: a quotation mark is never closed.")
            yield start, row
            start = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {start}: {error}. Is a quotation mark open?") from error
