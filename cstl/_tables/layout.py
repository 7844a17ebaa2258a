"""Finding the header and the body among a file's rows."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import chain, islice

import pyarrow as pa

from cstl._messages import listed, require

_LOOKAHEAD = 100  # rows
_BATCH_CELLS = 2**20
_NUMBER = re.compile(r"[+-]?[\d.,]+([eE][+-]?\d+)?")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


def tidy_name(name: str) -> str:
    return " ".join(re.sub("[\ufeff\u200b]", "", unicodedata.normalize("NFC", name)).split())


def split_header(
    file: str,
    rows: Iterator[tuple[int, list[str]]],
    expected: Sequence[str],
    default_names: list[str] | None,
    notes: list[str],
) -> tuple[list[str], pa.Array, list[int]]:
    """The names, the body's cells row after row, and the line of each of its rows.

    A row that holds one of the `expected` names is the header, if it is wide enough.
    """
    filled = ((line, row) for line, row in rows if any(map(str.strip, row)))
    top = list(islice(filled, _LOOKAHEAD))
    require(top, f"{file} is empty.")
    at = _header_position([row for _, row in top], expected)
    names = [tidy_name(name) for name in top[at][1]]
    if at:
        notes.append(f"Skipped above the header: line {listed(line for line, _ in top[:at])}.")
    if default_names and 2 * sum(bool(_NUMBER.fullmatch(name)) for name in names) > len(names):
        names, at = default_names, at - 1
    body = top[at + 1 :]
    if body and all(len(row) == len(names) + 1 for _, row in body) and any(r[-1] for _, r in body):
        names = ["", *names]  # R's write.table gives row names no heading
    return names, *_body(file, chain(body, filled), names, notes)


def _header_position(rows: list[list[str]], expected: Sequence[str]) -> int:
    counts = [sum(bool(cell.strip()) for cell in row) for row in rows]
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    full = [
        i for i, row in enumerate(rows) if 2 * counts[i] > max(counts) and len(row) >= width - 1
    ]
    wanted = {tidy_name(name).casefold() for name in expected}
    named = [i for i in full if wanted & {tidy_name(cell).casefold() for cell in rows[i]}]
    return (named or full or [0])[0]


def _body(
    file: str, rows: Iterator[tuple[int, list[str]]], names: list[str], notes: list[str]
) -> tuple[pa.Array, list[int]]:
    width = len(names)
    least = max((j + 1 for j, name in enumerate(names) if name), default=width)
    batches, batch, lines = [], [], []
    for (line, row), is_last in _marking_last(rows):
        first = next(cell for cell in row if cell.strip()).strip()
        is_remark = least > 2 and sum(map(bool, row)) == 1 and not _NUMBER.fullmatch(first)
        if (first.startswith("#") and is_remark) or (
            is_last and (is_remark or _TOTAL.fullmatch(first))
        ):
            notes.append(f"Skipped line {line}, which is not an observation: {first[:40]!r}.")
            continue
        if first in names[:2] and [tidy_name(cell) for cell in row] == names:
            notes.append(f"Skipped line {line}, which repeats the header.")
            continue
        require(
            len(row) >= least and not any(map(str.strip, row[width:])),
            f"{file}, line {line}: {len(row)} fields, but the header has {width}.",
        )
        batch += row[:width] + [""] * (width - len(row))
        lines.append(line)
        if len(batch) >= _BATCH_CELLS:
            batches.append(pa.array(batch, pa.large_string()))
            batch = []
    return pa.concat_arrays([*batches, pa.array(batch, pa.large_string())]), lines


def _marking_last(
    rows: Iterator[tuple[int, list[str]]],
) -> Iterator[tuple[tuple[int, list[str]], bool]]:
    current = next(rows, None)
    while current:
        following = next(rows, None)
        yield current, following is None
        current = following
