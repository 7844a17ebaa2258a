"""Rows of text from a CSV or TSV file, in whatever encoding and dialect it was saved."""

import codecs
import csv
import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from operator import itemgetter
from pathlib import Path
from typing import Self

import numpy as np
from charset_normalizer import from_bytes

from cstl._io.limits import check_size
from cstl._io.losses import LineLedger
from cstl._io.unpacking import CHUNK, chunks
from cstl._messages import InputError, require

Rows = Iterator[tuple[int, list[str]]]  # each with the number of its line

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_BEYOND_ASCII = bytes(range(128, 256))
_DELIMITERS = "\t;|,"  # the comma last, since it may be a decimal sign
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 200, 2**20
_NO_FORMAT = "Nor is it a kind of table that cstl reads."
_LINE_END = re.compile(r"\r*\n|\r")
_WIDE_GAP = re.compile(" {2,}")
_LONGEST_MEAN_CELL = 10_000  # bytes


def read_delimited(
    path: Path, encoding: str | None, ledger: LineLedger, is_limited: bool = True
) -> tuple[Rows, str]:
    """The rows, and the delimiter. Rows that are not kept need no limit."""
    lines = _lines(path, _encoding(path, _survey(path, is_limited), encoding, ledger.notes))
    top = list(islice(lines, _SAMPLE_LINES)) or [""]
    top[0] = top[0].lstrip("\ufeff")
    if declared := re.fullmatch(r'"?sep=(.)"?\1*', top[0]):
        delimiter, top[0] = declared[1], ""
    else:
        filled = [line for line in top if line.strip()]
        sample = filled[: 10 + _SAMPLE_CHARACTERS // max(1, *map(len, top))]
        delimiter = _find_delimiter(sample)
        if _has_blanks_in_aligned_cells(sample, delimiter):
            tabbed = (_WIDE_GAP.sub("\t", line.strip()) for line in chain(top, lines))
            return TextRows(path, tabbed, "\t", ledger), "\t"
    return TextRows(path, chain(top, lines), delimiter, ledger), delimiter


def _survey(path: Path, is_limited: bool) -> bytes:
    """Check the size, in one pass. It gives the first lines that are not plain ASCII, if any."""
    size, cells, sample = 0, 0, b""
    for chunk in chunks(path, is_limited):
        breaks = max(_count(chunk, mark) for mark in _DELIMITERS)
        cells += max(breaks, _count(chunk, "\n"), _count(chunk, "\r"))
        if not breaks:  # aligned by spaces, of which any number may stand between two cells
            cells += max(_words(chunk) - chunk.count(b"\n"), 0)
        if is_limited:
            check_size(str(path), cells)
        is_table = size < 8 * CHUNK or size < _LONGEST_MEAN_CELL * cells
        require(is_table, f"{path} is past the size limit for text that has no rows and columns.")
        if not sample and (b"\0" in chunk or not chunk.isascii()):
            is_cut = len(chunk) == CHUNK and b"\0" not in chunk  # perhaps within a character
            sample = chunk.rstrip(_BEYOND_ASCII) if is_cut else chunk
        size += len(chunk)
    return sample


def _encoding(path: Path, sample: bytes, given: str | None, notes: list[str]) -> str:
    """`given` is for the files that are not Unicode. Other text is next to never valid as that."""
    try:
        other = codecs.lookup(given or "cp1252").name
        "".encode(other)
    except LookupError:
        raise InputError(f"The encoding {given!r} is unknown.") from None
    candidates = _WIDE if b"\0" in sample else ["utf_8", other]
    matches = from_bytes(sample, cp_isolation=candidates, threshold=math.inf)
    match = next((each for each in matches if each.encoding == "utf_8"), matches.best())
    if match is None:
        require(b"\0" not in sample, f"{path} has a zero byte, so it is no text. {_NO_FORMAT}")
        raise InputError(f"{path} is neither UTF-8 nor {other}. Give its encoding.")
    # Bytes that are no UTF-16 often pass for it, but then show no end of a line.
    is_text = "\0" not in str(match) and (b"\0" not in sample or _LINE_END.search(str(match)))
    require(is_text, f"{path} has a zero byte, so it is no text. {_NO_FORMAT}")
    if match.encoding == "cp1252" and not given:
        notes.append("Not UTF-8, so read as Windows-1252. If names look wrong, give the encoding.")
    return match.encoding


def _count(chunk: bytes, mark: str) -> int:
    is_there = mark.encode() in chunk  # which is much faster to find out
    return int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == ord(mark))) if is_there else 0


def _words(chunk: bytes) -> int:
    sample = chunk[: 2**16]
    return len(sample.split()) * len(chunk) // max(len(sample), 1)


def _lines(path: Path, encoding: str) -> Iterator[str]:
    rest = ""
    for text in _decoded(path, encoding):
        text = rest + text
        body = text.rstrip("\r")  # the next chunk may go on with this line end
        *lines, last = _LINE_END.split(body) if "\r" in body else body.split("\n")
        rest = last + text[len(body) :]
        yield from lines
    yield rest.rstrip("\x1a\r")


def _decoded(path: Path, encoding: str) -> Iterator[str]:
    try:
        yield from codecs.iterdecode(chunks(path, False), encoding)
    except UnicodeError as error:
        raise InputError(f"{path} begins as {encoding} text, but does not go on so.") from error


def _find_delimiter(lines: list[str]) -> str:
    """The one that splits the most lines into equally many fields. A space means any blanks."""

    def agreement(delimiter: str) -> tuple[int, int]:
        try:
            widths = [len(row) for row in _split(lines, delimiter) if len(row) > 1]
        except csv.Error:
            return 0, 0
        return max(((count, width) for width, count in Counter(widths).items()), default=(0, 0))

    lines = [line for line in lines if not line.startswith("#")] or lines
    scores = {delimiter: agreement(delimiter) for delimiter in _DELIMITERS}
    best = max(scores, key=lambda delimiter: scores[delimiter][0])
    (count, width), (by_blanks, blank_width) = scores[best], agreement(" ")
    is_rival = not count or best == "\t" or 2 * count < len(lines)
    is_better = by_blanks > max(count, len(lines) / 2) and blank_width >= width
    is_better |= best == "\t" and 0 < by_blanks == count and _is_numbers(lines[-1], width)
    return " " if is_rival and is_better else best


def _has_blanks_in_aligned_cells(lines: list[str], delimiter: str) -> bool:
    """Whether gaps of several blanks part more lines alike than the `delimiter` does."""
    widths = Counter(len(_WIDE_GAP.split(line.strip())) for line in lines)
    width, count = max(widths.items(), key=itemgetter(1), default=(0, 0))
    if width < 2 or count < 0.9 * len(lines):
        return False
    try:
        others = Counter(len(row) for row in _split(lines, delimiter) if len(row) > 1)
    except csv.Error:
        return False
    return count > max(others.values(), default=0)


def _is_numbers(line: str, fields: int) -> bool:
    """Whether blanks part more numbers than the line has fields, which no thousands explain."""
    return len(re.findall(r"(?<!\S)[-+]?\d*\.\d\S*", line)) > fields


def _split(lines: Iterable[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    return csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True)


class TextRows:
    """The rows of some lines. Runs of plain lines can be taken whole, which is far faster."""

    def __init__(
        self, path: Path, lines: Iterator[str], delimiter: str, ledger: LineLedger
    ) -> None:
        self._path = path
        self._lines = lines
        self.delimiter = delimiter
        self._ledger = ledger
        self._put_back: list[str] = []
        self._record: list[str] = []  # the lines of the latest row
        self._width, self._literal_until, self._n_joined = 0, 0, 0
        self.n_lines, self._latest, self._is_over = 0, 0, False
        self._rows = _split(self._counted_lines(), delimiter)

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> tuple[int, list[str]]:
        self._latest = first = self.n_lines + 1
        self._record.clear()
        if first <= self._literal_until:
            self.n_lines += 1
            return first, self._put_back.pop().split(self.delimiter)
        try:
            row = next(self._rows)
            fault = "a quotation mark is never closed." if self._is_over else ""
        except csv.Error as error:
            row, fault = [], f"{error}. Is a quotation mark open?"
        span = f"lines {first} to {self.n_lines}"
        has_ditto = self._record and '"' in self._record[0].split(self.delimiter)
        if (has_ditto or not fault) and self._are_whole_rows():
            self._ledger.notes.append(
                f"A quotation mark would join {span}. Each is a whole row, so it is taken as text."
            )
            self._put_back += self._record[::-1]
            self._literal_until = self.n_lines
            self.n_lines = first - 1
            self._is_over = False
            self._rows = _split(self._counted_lines(), self.delimiter)
            return next(self)
        require(not fault, f"{self._path}, line {first}: {fault}")
        if len(self._record) > 1:
            self._n_joined += 1
            self._ledger.account(range(first + 1, self.n_lines + 1))
            if self._n_joined <= 3:
                self._ledger.notes.append(f"A cell in quotation marks joins {span} into one row.")
            elif self._n_joined == 4:
                self._ledger.notes.append("Further rows are joined so.")
        self._width = len(row) or self._width
        return first, row

    def _are_whole_rows(self) -> bool:
        """Whether each line of the latest row has, by itself, the fields of the row before."""
        if len(self._record) < 2:
            return False
        breaks = {line.count(self.delimiter) for line in self._record if line.strip()}
        return self._width > 1 and breaks == {self._width - 1}

    def plain_lines(self, after: int, names: list[str], most: int) -> tuple[range, str]:
        """The next lines that surely are whole observations: their numbers, and their cells joined.

        There are none unless the row on line `after` is the one that was given out last.
        """
        run: list[str] = []
        mark, breaks, heading = self.delimiter, len(names) - 1, names[0] or "#"
        if after == self._latest and mark != " " and not self._put_back:
            for line in islice(self._lines, most):
                is_odd = not line[:1].strip() or line.startswith(("#", mark, heading))
                if is_odd or '"' in line or line.count(mark) != breaks:
                    self._put_back.append(line)
                    break
                run.append(line)
        self.n_lines += len(run)
        return range(self.n_lines - len(run) + 1, self.n_lines + 1), mark.join(run)

    def _counted_lines(self) -> Iterator[str]:
        while (
            line := self._put_back.pop() if self._put_back else next(self._lines, None)
        ) is not None:
            self.n_lines += 1
            self._record.append(line)
            yield line
        self._is_over = True
