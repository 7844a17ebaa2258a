"""Rows of a table that are no observations: units, summaries and remarks."""

import re
import warnings
from collections.abc import Iterator

import numpy as np
import pyarrow.compute as pc

from cstl._io.layout import PROSE, Grid
from cstl._io.losses import LineLedger
from cstl._io.numbers import INFINITE, TEXT, Numbers
from cstl._types import Flags, Floats, Ints

_TOTAL = r"(grand |sub-?|column )?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|insgesamt)"
_SUMMARY = re.compile(
    rf"({_TOTAL}|means?|averages?|avg|median|mittelwert|moyenne|std?\.? ?dev\w*|standard \w+)"
    r"\.?:?( ?\(.*\)| (of|for|over|all)\b.*)?",
    re.IGNORECASE,
)
# Each of these may also be a name or a level, and counts only beside a sure summary.
_PERHAPS = re.compile(
    r"(n|count|min(imum)?|max(imum)?|s\.?d|std|s\.?e\.?m?|var(iance)?|range|cv|all|overall|\d\d%)"
    r"\.?:?",
    re.IGNORECASE,
)
_NAMED_TOTAL = r"total|\bsum(s|a|me)?\b|totaal|somme|gesamt|ergebnis|\b(mean|average|avg|all)\b"
_MOST_UNIT_ROWS, _MOST_END_ROWS, _MOST_UNLABELLED, _SAMPLE = 3, 60, 4, 200
_COMPARED = 12  # columns


def observations(grid: Grid, numbers: Numbers, ledger: LineLedger) -> tuple[slice | Ints, int]:
    """The rows that are, and the number of rows of units above them."""
    sample = Numbers(numbers.values[:_SAMPLE], numbers.kinds[:_SAMPLE])
    is_numeric = np.isfinite(sample.values).sum(axis=0) > sample.having(TEXT).sum(axis=0)
    start, stop = 0, len(grid.lines)
    while start < min(_MOST_UNIT_ROWS, stop - 1) and _is_units(numbers, start, is_numeric):
        shown = ", ".join(filter(None, grid.row(start)))[:40]
        line = grid.lines[start]
        ledger.account([line], f"Skipped line {line}, which holds units or labels: {shown!r}.")
        start += 1
    stop = min(_footer_starts(grid, numbers, start, is_numeric), default=stop)
    totals = _inner_totals(grid, numbers, range(start, stop), is_numeric)
    for index in (*totals, *range(stop, len(grid.lines))):
        shown = ", ".join(filter(None, grid.row(index)))[:40]
        line = grid.lines[index]
        ledger.account([line], f"Skipped line {line}, which is not an observation: {shown!r}.")
    return np.setdiff1d(np.arange(start, stop), totals) if totals else slice(start, stop), start


def _inner_totals(grid: Grid, numbers: Numbers, rows: range, is_numeric: Flags) -> list[int]:
    """Its numbers must bear a label out, as "total" may also be a kind of knee replacement."""
    columns = np.flatnonzero(is_numeric)[:_COMPARED]
    is_named = np.zeros(len(grid.lines), bool)
    for j in np.flatnonzero(numbers.having(TEXT).any(axis=0))[:_COMPARED]:
        is_named |= np.array(
            pc.match_substring_regex(grid.column(j), _NAMED_TOTAL, ignore_case=True)
        )
    named = [index for index in np.flatnonzero(is_named).tolist() if index in rows]
    if 3 * len(named) > len(rows) + 1 or not columns.size:
        named = []
    values = numbers.values[:, columns]
    edges = [rows.start - 1, *named, rows.stop]
    total_rows = []
    rest = values[np.setdiff1d(np.arange(rows.start, rows.stop), named)] if named else values[:0]
    for before, index, after in zip(edges, named, edges[2:], strict=False):
        blocks = [values[before + 1 : index], values[index + 1 : after]]
        if index - rows.start < 2 or rows.stop - index < 3:  # at either end, it may total all rows
            blocks.append(rest)
        if any(_sums_up(values[index], block) for block in blocks):
            total_rows.append(index)
    if rows and rows.start not in total_rows and columns.size:
        first = values[rows.start]
        others = values[rows.start + 1 : rows.stop]
        if _summarises(first, others, False):
            total_rows.append(rows.start)
    return sorted(total_rows)


def _sums_up(row: Floats, block: Floats) -> bool:
    """Whether most of a row's numbers are the block's sums or means, and two at least if it can."""
    filled = np.isfinite(row) & (row != 0) & np.isfinite(block).any(axis=0)
    if not filled.any():
        return False
    row, block = row[filled], block[:, filled]
    fits = [np.isclose(row, f(block, 0), rtol=0.002, atol=0.0051) for f in (np.nansum, np.nanmean)]
    return bool(np.any(fits, axis=0).sum() >= max(min(2, row.size), row.size / 2))


def _is_units(numbers: Numbers, index: int, is_numeric: Flags) -> bool:
    values = numbers.values[index, is_numeric]
    is_text = numbers.kinds[index, is_numeric] & TEXT > 0
    has_value = ~np.isnan(values) & (values != 1)  # 1 is the unit of a pure number
    return is_numeric.sum() > 1 and is_text.sum() > (values == 1).sum() and not has_value.any()


def _footer_starts(grid: Grid, numbers: Numbers, start: int, is_numeric: Flags) -> Iterator[int]:
    """Going up from the last row, each one from which on surely no row is an observation."""
    count = len(grid.lines)
    doubtful = False
    unlabelled = 0
    has_summary = False
    for index in range(count - 1, max(count - _MOST_END_ROWS, start + 1) - 1, -1):
        row = grid.row(index)
        place = next(j for j, cell in enumerate(row) if cell.strip()) if any(row) else 0
        label = row[place]
        is_text = numbers.kinds[index, place] & (TEXT | INFINITE)
        is_label = _SUMMARY.fullmatch(label) or _PERHAPS.fullmatch(label)
        if is_label and pc.sum(pc.equal(grid.column(place), label)).as_py() > 1:
            is_label = None  # a level of its column
        above = numbers.values[start:index]
        footer = np.where(is_numeric, numbers.values[index], np.nan)
        if is_text and _is_remark(row, label, footer, is_numeric[place], index in grid.misfits):
            if not doubtful:
                yield index
        elif (is_label and _SUMMARY.fullmatch(label)) or _summarises(footer, above):
            doubtful, has_summary = False, True
            yield index
        elif is_label:
            if has_summary or is_numeric[place] or _is_statistic(footer, above):
                doubtful = False
                yield index
            else:
                doubtful = True
        elif (unlabelled := unlabelled + 1) < _MOST_UNLABELLED and not has_summary:
            doubtful = True  # it goes only if a row above it proves to be a total
            if not _could_follow_total(numbers, start, index, is_numeric):
                return
        else:
            return


def _is_remark(
    row: list[str], label: str, figures: Floats, in_numbers: bool, is_misfit: bool
) -> bool:
    filled, is_prose = sum(map(bool, row)), bool(PROSE.match(label))
    is_bare = bool(np.isnan(figures).all())
    if is_misfit:
        return is_bare or (is_prose and (in_numbers or ":" in label))
    if len(row) == 1:
        return is_prose and in_numbers
    is_short = filled == 1 and (len(row) > 2 or is_prose or in_numbers)
    return is_short or (is_prose and is_bare and 2 * filled <= len(row))


def _could_follow_total(numbers: Numbers, start: int, index: int, is_numeric: Flags) -> bool:
    values = numbers.values[start:index]
    rows = np.where(is_numeric, values[::-1][:3], np.nan)
    return any(_summarises(row, values[:-k], False) for k, row in enumerate(rows, 1))


def _summarises(row: Floats, above: Floats, may_be_mean: bool = True) -> bool:
    """Whether a row holds the sums or the means of those above, whatever its label says."""
    filled = np.flatnonzero(np.isfinite(row))[:_COMPARED]
    if len(above) < 4 or filled.size < 2:
        return False
    if not may_be_mean and (abs(row) <= 2 * np.fmax.reduce(abs(above[:_SAMPLE])))[filled].all():
        return False  # a total would exceed every row, and a few rows show that it does not
    row, above = row[filled], above[:, filled]
    with warnings.catch_warnings(action="ignore"):  # of empty columns
        total = np.nansum(above, 0)
        mean = np.nanmean(above, 0)
        spread = np.nanstd(above, 0)
        is_beyond = (abs(row) > 2 * np.nanmax(abs(above), 0)).any()
    is_total = is_beyond and (abs(row - total) <= 0.01 * abs(total) + 0.02 * spread).all()
    is_mean = (spread > 0).sum() > 3 and (abs(row - mean) <= 0.01 * spread).all() and row.any()
    return bool(is_total or (may_be_mean and is_mean and (row % 1 != 0).any()))


def _is_statistic(row: Floats, above: Floats) -> bool:
    filled = np.flatnonzero(np.isfinite(row))[:_COMPARED]
    row, above = row[filled], above[:, filled]
    with warnings.catch_warnings(action="ignore"):
        known = [f(above, 0) for f in (np.nanmin, np.nanmax, np.nanstd, np.nanvar)]
    known.append(np.isfinite(above).sum(axis=0))
    return len(above) > 3 and filled.size > 1 and any(np.allclose(row, k, 0.1) for k in known)
