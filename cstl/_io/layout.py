"""Finding the header and the body among a file's rows."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from cstl._io.delimited import Rows, TextRows
from cstl._io.limits import check_size
from cstl._io.losses import LineLedger
from cstl._io.names import TYPED_POINT, folded, tidy
from cstl._io.numbers import MISSING, looks_like_number
from cstl._io.options import Reading
from cstl._messages import InputError, listed, require

COUNTER = re.compile(r"x(\.\d+)?|v1|index|level_0|id|no\.?|#|row(_?(id|number)|\.?names?)?")
PROSE = re.compile(r"[#*†(©]|\w+:|\S+ \S+ ")
_ASCII_BLANKS = "".join(filter(str.isspace, map(chr, range(128))))
_LOOKAHEAD_ROWS, _BLOCK_CELLS = 100, 2**19


@dataclass
class Grid:
    """A table's cells as text."""

    names: list[str]
    blocks: list[pa.Array] = field(default_factory=list)  # whole rows, one after another
    lines: list[int] = field(default_factory=list)
    misfits: dict[int, int] = field(default_factory=dict)  # by row: its wrong number of fields

    def row(self, index: int) -> list[str]:
        width = len(self.names)
        cells = pa.chunked_array(self.blocks)[index * width : (index + 1) * width].to_pylist()
        return [cell.replace(TYPED_POINT, ".") for cell in cells]

    def column(self, index: int) -> pa.ChunkedArray:
        width = len(self.names)
        return pa.chunked_array(b.take(np.arange(index, len(b), width)) for b in self.blocks)

    def transposed(self) -> "Grid":
        """The grid with rows and columns swapped. Its `lines` then count the file's columns."""
        cells = pa.concat_arrays([pa.array(self.names, pa.large_string()), *self.blocks])
        width = len(self.names)
        starts = np.arange(0, len(cells), len(self.names))
        groups = np.array_split(np.arange(1, width), 1 + len(cells) // _BLOCK_CELLS)
        blocks = [cells.take((group[:, None] + starts).ravel()) for group in groups]
        return Grid(list(map(tidy, cells.take(starts).to_pylist())), blocks, [*range(2, width + 1)])


def find_grids(
    file: str,
    rows: Rows,
    expected: Sequence[str],
    reading: Reading,
    ledger: LineLedger,
    in_parts: bool = False,
) -> Iterator[Grid]:
    """The whole body, or else its parts. A row with one of the `expected` names is the header.

    The caller accounts for the lines of each part, and in the end all lines are checked.
    """
    blank: list[int] = []
    filled = _filled(rows, blank, reading.is_new)
    top = list(islice(filled, 10))
    require(top, f"{file} is empty.")
    top += islice(filled, min(_LOOKAHEAD_ROWS, _BLOCK_CELLS // len(top[-1][1])))
    first = at = _header_position([row for _, row in top], expected)
    header = list(map(tidy, top[at][1]))
    is_complete = reading.is_new and {*map(folded, expected)} <= {*map(folded, header)}
    for upper in range(max(at - 1, 0), at + 1) if not is_complete else ():
        if joined := _joined_header([row for _, row in top[upper : upper + 3]]):
            header = joined
            first = upper
            at = upper + 1
            ledger.notes.append(f"The header is lines {top[first][0]} and {top[at][0]}.")
            break
    skipped = [line for line, row in top[:first] if any(row)]
    ledger.account(skipped, f"Skipped above the header: line {listed(skipped)}.")
    ledger.account(line for line, row in top[:first] if not any(row))
    body = [row for _, row in top[at + 1 :]]
    is_data = _is_data(header, body)
    if (
        reading.names
        and not is_complete
        and (is_data or reading.is_new or 2 * sum(map(looks_like_number, header)) > len(header))
    ):
        names, at = list(reading.names), at - 1
        is_short = reading.is_new and len(header) == len(names) - 1
        header = [
            name for name in names if not (is_short and folded(name) == folded(reading.response))
        ]
    else:
        require(
            not is_data or {*map(folded, expected)} & {*map(folded, header)},
            f"{file} seems to have no header, as line {top[at][0]} is like those below it. Name "
            "its columns with --names, or names=[...].",
        )
        header = _with_row_names(file, _without_hash(header, body), body, expected)
    ledger.account(line for line, _ in top[first : at + 1])
    last = 0
    text = rows if isinstance(rows, TextRows) else None
    for grid in _body(file, chain(top[at + 1 :], filled), header, ledger, in_parts, text, reading):
        last = grid.lines[-1]
        if inside := [line for line in blank if top[max(at, 0)][0] < line < last]:
            ledger.notes.append(f"Skipped as empty: line {listed(inside)}.")
        ledger.account(blank)
        blank.clear()
        yield grid
    require(last, f"{file} has no rows below its header.")
    ledger.account(blank)
    ledger.check(file, text.n_lines if text else max([last, *blank]))


def _filled(rows: Rows, blank: list[int], keeps_gaps: bool) -> Rows:
    """With `keeps_gaps`, a row of empty cells is one whose values are missing.

    In a file of one column that is an empty line, which counts only if a value follows it.
    """
    gaps: list[int] = []
    width = 0
    for line, row in rows:
        if row and (row[0].strip() or any(map(str.strip, row))):
            yield from ((gap, [""]) for gap in gaps)
            gaps.clear()
            width = len(row)
            yield line, row
        elif keeps_gaps and width == 1 >= len(row):
            gaps.append(line)
        elif keeps_gaps and width > 1 and len(row) > 1:
            yield line, row + [""] * (width - len(row))
        else:
            blank.append(line)
    blank += gaps


def _joined_header(rows: list[list[str]]) -> list[str] | None:
    """The names, if the first row only groups the columns that the second names."""
    if len(rows) < 3 or len(set(map(len, rows))) > 1:
        return None
    upper, lower, data = (list(map(tidy, row)) for row in rows)
    if len({*upper} - {""}) < 2 or any(map(looks_like_number, [*upper, *lower])):
        return None
    spanned = (j for j in range(1, len(upper)) if upper[j] in ("", upper[j - 1]))
    if not any(lower[j].lower() not in MISSING and looks_like_number(data[j]) for j in spanned):
        return None
    groups = pd.Series([heading or None for heading in upper], dtype=object).ffill().fillna("")
    counts = Counter(lower)
    return [
        f"{group} {name}" if name and counts[name] > 1 else name or heading
        for heading, group, name in zip(upper, groups, lower, strict=True)
    ]


def _is_data(header: list[str], body: list[list[str]]) -> bool:
    """Whether each cell is like those below it. Years, wavelengths and 0, 1, 2 are headings."""
    body = [row for row in body if len(row) == len(header)]
    if len(body) < 3 or not any(map(looks_like_number, header)):
        return False
    cells = pd.DataFrame([header, *body]).iloc[:, :_LOOKAHEAD_ROWS].map(tidy)
    numbers = cells.apply(lambda texts: pd.to_numeric(texts.str.replace(",", "."), errors="coerce"))
    first, rest = numbers.iloc[0], numbers.iloc[1:]
    steps = np.diff(first.dropna())
    if steps.size and (steps == steps[0]).all() and (steps[0] == 1 or steps.size > 2):
        return False
    reach = rest.max() - rest.min()
    is_like = first.between(rest.min() - reach, rest.max() + reach)
    is_like |= first.isna() & (rest.isna().all() | cells.iloc[0].str.lower().isin(MISSING))
    return bool(is_like.mean() > 0.8 and is_like[first.notna()].any())


def _header_position(rows: list[list[str]], expected: Sequence[str]) -> int:
    comments = next((i for i, row in enumerate(rows) if not row[0].startswith("#")), 1)
    width = Counter(map(len, reversed(rows))).most_common(1)[0][0]
    if comments:  # the last may be the header, as numpy writes it
        is_data = any(map(looks_like_number, chain(*rows[comments : comments + 1])))
        fits = abs(len(rows[comments - 1]) - width) <= 1
        comments -= fits and (is_data or len(rows[comments - 1][0].split()) == 1)
    counts = {i: sum(bool(cell.strip()) for cell in rows[i]) for i in range(comments, len(rows))}
    most = max(counts.values(), default=0)
    full = [i for i, count in counts.items() if 2 * count > most and len(rows[i]) >= width - 1]
    wanted = set(map(folded, expected))
    # Below the first row of numbers, such a name labels a feature in a row.
    first_data = next((i for i in full[1:] if _is_mostly_numbers(rows[i])), len(rows))
    named = (i for i in full if i < first_data and wanted & set(map(folded, rows[i])))
    return next(named, (full or [0])[0])


def _without_hash(header: list[str], body: list[list[str]]) -> list[str]:
    if header[0] == "#" and body and len(header) == len(body[0]) + 1:
        return header[1:]
    if re.fullmatch(r"# \S+", header[0]) and body and all(map(_is_number_or_gap, body[0])):
        return [header[0][2:], *header[1:]]
    return header


def _with_row_names(
    file: str, header: list[str], body: list[list[str]], expected: Sequence[str]
) -> list[str]:
    """With one heading too few, either R's row names or a column of remarks lacks it."""
    longer = [row for row in body if len(row) == len(header) + 1]
    if 2 * len(longer) <= len(body) or not any(row[-1].strip() for row in longer):
        return header
    first = [row[0].strip() for row in longer]
    last = [row[-1].strip() for row in longer]
    counts = first == [str(i) for i in range(1, len(first) + 1)]
    is_whole = all(map(str.isdigit, first))
    is_text = not all(map(_is_number_or_gap, first))
    has_names = len(set(first)) == len(first) and (is_whole or is_text)
    has_remarks = not all(map(_is_number_or_gap, last))
    if has_remarks and not has_names:
        return [*header, ""]
    is_wanted = folded(header[0]) in set(map(folded, expected))
    is_key = COUNTER.fullmatch(folded(header[0])) and folded(header[0]) not in ("x", "v1")
    is_sure = all(last) and (counts or (is_text and is_wanted)) and not is_key
    if has_names and (is_sure or not (has_remarks or is_key or (is_wanted and not is_text))):
        return ["", *header]
    rises = is_whole and sorted(first, key=int) == first and all(last) and not is_key
    if has_names and rises and not has_remarks:
        return ["", *header]
    raise InputError(
        f"{file} has {len(header)} headings for {len(header) + 1} columns. The one without a "
        "heading may be the first or the last. Give it one."
    )


def _body(
    file: str,
    rows: Iterable[tuple[int, list[str]]],
    names: list[str],
    ledger: LineLedger,
    in_parts: bool,
    text: TextRows | None,
    reading: Reading,
) -> Iterator[Grid]:
    grid = Grid(names)
    width = len(names)
    remarked = []
    least = max((j + 1 for j, name in enumerate(names) if name), default=width)
    least -= reading.is_new and least > 1 and folded(names[least - 1]) == folded(reading.response)
    cells: list[str] = []

    def close_block(*trimmed: pa.Array) -> None:
        check_size(file, len(grid.lines) * width)
        grid.blocks += [pc.utf8_trim_whitespace(pa.array(cells, pa.large_string())), *trimmed]
        cells.clear()

    for line, row in rows:
        if _is_remark(row, least, width) if reading.is_new else _is_comment(row, least):
            ledger.account(
                [line], f"Skipped line {line}, which is not an observation: {row[0][:40]!r}."
            )
            continue
        if row[0].strip() == names[0] and list(map(tidy, row)) == names:
            ledger.account([line], f"Skipped line {line}, which repeats the header.")
            continue
        is_regular = len(row) == width
        if not is_regular:
            extra = [cell for cell in row[width:] if cell.strip()]
            if extra and _is_number_or_gap(row[width - 1]) and not _is_number_or_gap(extra[0]):
                remarked.append(line)
            elif extra or len(row) < least:
                grid.misfits[len(grid.lines)] = len(row)
            row = row[:width] + [""] * (width - len(row))
        cells += row
        grid.lines.append(line)
        run = []
        if text and is_regular:
            room = max(_BLOCK_CELLS - len(cells) + width - 1, 0) // width
            lines, joined = text.plain_lines(line, names, room)
            grid.lines += lines
            if len(lines) * width >= _BLOCK_CELLS // 8 and text.delimiter.isascii():
                run = [_cells_of(joined, text.delimiter)]
            elif lines:
                cells += joined.split(text.delimiter)
        if run or len(cells) >= _BLOCK_CELLS:
            close_block(*run)
            if in_parts:
                yield grid
                grid = Grid(names)
    close_block()
    if remarked:
        ledger.notes.append(f"Ignored a remark beyond the last column: line {listed(remarked)}.")
    if grid.lines:
        yield grid


def _cells_of(joined: str, delimiter: str) -> pa.Array:
    """The text split at an ASCII delimiter. Arrow's own split takes three times as long."""
    encoded = joined.encode()
    breaks = np.flatnonzero(np.frombuffer(encoded, np.uint8) == ord(delimiter))
    letters = encoded.translate(None, delimiter.encode())
    starts = np.concatenate([[0], breaks - np.arange(breaks.size), [len(letters)]], dtype=np.int64)
    cells = pa.LargeStringArray.from_buffers(breaks.size + 1, *map(pa.py_buffer, (starts, letters)))
    blanks = _ASCII_BLANKS.replace(delimiter, "")
    is_trim = joined.isascii() and not any(blank in joined for blank in blanks)
    return cells if is_trim else pc.utf8_trim_whitespace(cells)


def _is_comment(row: list[str], least: int) -> bool:
    if not row[0].startswith("#") or row[0].lower() in MISSING:
        return False
    is_alone = least > 1 and not any(map(str.strip, row[1:]))
    return is_alone or (row[0] == "#" and not any(map(looks_like_number, row[1:2])))


def _is_remark(row: list[str], least: int, width: int) -> bool:
    """Among new rows, only a line of prose that has too few fields to be a row."""
    is_prose = len(row) < least and PROSE.match(row[0]) and not any(map(looks_like_number, row[1:]))
    return bool(is_prose or (len(row) == 1 < width and row[0].startswith("#")))


def _is_number_or_gap(cell: str) -> bool:
    return looks_like_number(cell) or cell.strip().lower() in MISSING


def _is_mostly_numbers(row: list[str]) -> bool:
    sample = row[:200]
    return 2 * sum(map(looks_like_number, sample)) >= len(sample)
