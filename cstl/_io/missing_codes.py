"""Values such as −999 that nobody has declared, but that can only mean missing."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from cstl._io.column import Column
from cstl._io.sheet import Sheet
from cstl._messages import listed
from cstl._types import Flags, Floats

_USUAL_CODE = re.compile(r"-9+|9{2,}|-?(9{2,}[0-8]|8{2,}|7{3,}|9{2,}\.9+)|-9[78]|-[78]|-77")
_MOST_CODES = 4  # at one end of a column
_LOOKED_AT = 300  # columns, to learn how often a far value is no code
_OUTLIERS_PER_CHANCE_CODE = 10  # fewer than one in ten far values is a usual code by chance
_FAR_ABOVE = 5  # widths of the training range. New rows come singly, so they must be plainer.
KEEP_CODES = "--keep-codes takes them as numbers"


def is_usual_code(value: float) -> bool:
    return bool(_USUAL_CODE.fullmatch(f"{value:.15g}"))


def drop_likely_codes(sheets: Sequence[Sheet], is_spared: Callable[[str], bool]) -> None:
    """A usual code that lies far from the rest of its column is missing, also in the schema."""
    codes_by_sheet = [_codes_in(sheet, sheets, is_spared) for sheet in sheets]
    for by_column in codes_by_sheet:
        for column, codes in by_column.items():
            column.values[np.isin(column.values, codes)] = np.nan
            column.settle(missing=[*column.convention.missing, *((c, c) for c in codes)])
            shown = listed(f"{code:.15g}" for code in codes)
            column.changes.append(
                f"{shown} read as missing, being far from the other values ({KEEP_CODES})"
            )


def codes_among_new(X: Floats, low: Floats, high: Floats) -> Flags:
    """The cells of new rows that are codes, by each column's range in training."""
    width = high - low
    is_far = (X <= -99) & ((low >= 0) | (low - width > X))
    is_far |= (X >= 777) & (high + _FAR_ABOVE * width < X)
    codes = list(filter(is_usual_code, np.unique(X[is_far])))
    return is_far & np.isin(X, codes)


def _codes_in(
    sheet: Sheet, sheets: Sequence[Sheet], is_spared: Callable[[str], bool]
) -> dict[Column, list[float]]:
    lows = np.fmin.reduce(sheet.values)
    highs = np.fmax.reduce(sheet.values)
    candidates = [
        sheet.columns[j]
        for j in np.flatnonzero((lows <= -7) | (highs >= 88)).tolist()
        if is_usual_code(lows[j]) or is_usual_code(highs[j])
    ]
    far = [
        (column, code)
        for column in candidates
        if column.convention.kind == "number"
        if not (column.is_in_schema or column.doubt or is_spared(column.name))
        for code in _far_codes(column.values)
    ]
    lone = {(column, code) for column, code in far if _may_be_chance(column.values, code)}
    are_chance = bool(lone) and _n_outliers(sheet) >= _OUTLIERS_PER_CHANCE_CODE * len(lone)
    by_column: dict[Column, list[float]] = {}
    for column, code in far:
        if (column, code) in lone:
            namesakes = [other.values for each in sheets for other in each.named(column.name)]
            if are_chance or code not in _far_codes(np.concatenate(namesakes)):
                continue
        by_column.setdefault(column, []).append(float(code))
    return by_column


def _may_be_chance(values: Floats, code: float) -> bool:
    is_only_negative = code < 0 and not ((values < 0) & (values != code)).any()
    return np.count_nonzero(values == code) == 1 and not is_only_negative


def _n_outliers(sheet: Sheet) -> int:
    """About how many columns have a far value that is no code, as sparse counts do."""
    step, count = 1 + sheet.values.shape[1] // _LOOKED_AT, 0
    for column in sheet.values.T[::step]:
        seen = np.unique(column[~np.isnan(column)])
        if seen.size > 2:
            count += seen[-1] - seen[-2] > seen[-2] - seen[0] and not is_usual_code(seen[-1])
            count += seen[1] - seen[0] > seen[-1] - seen[1] and not is_usual_code(seen[0])
    return count * step


def _far_codes(values: Floats) -> list[float]:
    """The codes at both ends are set aside together, or one would hide another."""
    seen = np.unique(values[~np.isnan(values)])
    low, high = (
        int(np.argmin([*map(is_usual_code, end[:_MOST_CODES]), False]))
        for end in (seen, seen[::-1])
    )
    rest = seen[low : seen.size - high]
    if rest.size < 2 or np.isin(values, rest).sum() < 3:
        return []

    def is_far(code: float) -> bool:
        gap = abs(rest - code).min()
        is_signed_apart = code < 0 <= rest[0]
        if is_signed_apart and (code <= -99 or gap > 3 * np.diff(rest).max() > 3):
            return True
        return bool(gap > np.ptp(rest))

    return list(filter(is_far, [*seen[:low], *seen[seen.size - high :]]))
