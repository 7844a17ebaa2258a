"""Values such as −999 that nobody has declared, but that can only mean missing."""

import re
from collections.abc import Callable, Sequence

import numpy as np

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
    found = [_codes_in(sheet, sheets, is_spared) for sheet in sheets]
    for sheet, by_column in zip(sheets, found, strict=True):
        for j, codes in by_column.items():
            sheet.values[np.isin(sheet.values[:, j], codes), j] = np.nan
            sheet.settle(j, missing=[*sheet.convention(j).missing, *((c, c) for c in codes)])
            shown = listed(f"{code:.15g}" for code in codes)
            note = f"{shown} read as missing, being far from the other values ({KEEP_CODES})"
            sheet.retyped.setdefault(j, []).append(note)


def codes_among_new(X: Floats, low: Floats, high: Floats) -> Flags:
    """The cells of new rows that are codes, by each column's range in training."""
    width = high - low
    is_far = (X <= -99) & ((low >= 0) | (low - width > X))
    is_far |= (X >= 777) & (high + _FAR_ABOVE * width < X)
    codes = list(filter(is_usual_code, np.unique(X[is_far])))
    return is_far & np.isin(X, codes)


def _codes_in(
    sheet: Sheet, sheets: Sequence[Sheet], is_spared: Callable[[str], bool]
) -> dict[int, list[float]]:
    lows, highs = np.fmin.reduce(sheet.values), np.fmax.reduce(sheet.values)
    settled = sheet.categories | sheet.dates | sheet.by_schema | sheet.doubts.keys()
    far = [
        (j, code)
        for j in np.flatnonzero((lows <= -7) | (highs >= 88)).tolist()
        if is_usual_code(lows[j]) or is_usual_code(highs[j])
        if j not in settled and not is_spared(sheet.names[j])
        for code in _far_codes(sheet.values[:, j])
    ]
    lone = {(j, code) for j, code in far if _may_be_chance(sheet.values[:, j], code)}
    are_chance = bool(lone) and _n_outliers(sheet) >= _OUTLIERS_PER_CHANCE_CODE * len(lone)
    by_column: dict[int, list[float]] = {}
    for j, code in far:
        if (j, code) in lone:
            namesakes = [s.values[:, k] for s in sheets for k in s.names.matches(sheet.names[j])]
            if are_chance or code not in _far_codes(np.concatenate(namesakes)):
                continue
        by_column.setdefault(j, []).append(float(code))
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
        gap, is_signed_apart = abs(rest - code).min(), code < 0 <= rest[0]
        if is_signed_apart and (code <= -99 or gap > 3 * np.diff(rest).max() > 3):
            return True
        return bool(gap > np.ptp(rest))

    return list(filter(is_far, [*seen[:low], *seen[seen.size - high :]]))
