"""Dates, as days since the start of 1970."""

import re
from datetime import date
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cstl._types import Flags, Floats

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"(?:[ T]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[+-]\d\d(?::?\d\d)?)?)?"
_CLEAR = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|(?:1[6-9]|2[01])\d\d-(?:0\d|1[0-2])|{_MONTH}[ -]\d{{4}}"
    rf"|\d\d?[ -]?{_MONTH}[ -]?(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}}){_TIME}",
    re.IGNORECASE,
)
_NUMERIC = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d)({_TIME})", re.IGNORECASE)
_SHORT = re.compile(rf"(\d\d?[ -]?{_MONTH}[ -]?|\d\d?([-/.])\d\d?\2)(\d\d)({_TIME})", re.IGNORECASE)
_STORED = re.compile(rf"\d{{4}}-(\d\d)-(\d\d){_TIME}", re.IGNORECASE)
_LEAST_SWAPPED = 2
HALF_CONVERTED = (
    "seems to have its day and month swapped: all dates up to the 12th are stored as dates, and "
    "all later ones are text. Import the column again, with the right order of day and month"
)
UNCLEAR_ORDER = "may have its day or its month first. Give --dates dmy or mdy"
_SAMPLE = 200
_YEARS_AHEAD = 20  # that a column may reach, if it starts in the past
_EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")


class DateForm(NamedTuple):
    order: str | None  # of day and month, if the column has such dates and shows it
    first_year: int | None  # of the hundred in which years of two digits were placed
    short_years: tuple[int, ...]  # the first and last of those


def in_days(times: pd.Series) -> Floats:
    return (pd.to_datetime(times, utc=True) - _EPOCH).to_numpy() / np.timedelta64(1, "D")


def as_times(days: Floats) -> pd.Series:
    return pd.Series(pd.to_datetime(np.round(days * 86_400), unit="s"))


def serial_days(numbers: Floats) -> Floats:
    """Days since 1970, from a spreadsheet's day numbers of 1927 to 2119. Others are NaN."""
    return np.where((numbers >= 10_000) & (numbers <= 80_000), numbers - 25_569, np.nan)


def _first_year(years: list[int]) -> int:
    """The century turns where the years leave their widest gap, and they start in the past."""
    gaps = np.diff(years, append=years[0] + 100)
    now = date.today().year
    start = years[(int(gaps.argmax()) + 1) % len(years)]
    span = 100 - int(gaps.max())
    latest = min(now, now + _YEARS_AHEAD - span)
    return latest - (latest - start) % 100 - (99 - span) // 2


def date_form(texts: NDArray[np.object_], order: str | None, first: int | None) -> DateForm | None:
    """How the column writes dates, or None unless most of its cells are dates.

    `order` and the `first` year fill what they leave open.
    """
    codes, distinct = pd.factorize(texts)
    sample = distinct[:_SAMPLE]
    if 2 * sum(bool(_CLEAR.fullmatch(t) or _NUMERIC.fullmatch(t)) for t in sample) <= len(sample):
        return None
    years = sorted({int(part[3]) for part in map(_SHORT.fullmatch, distinct) if part})
    first = first or (_first_year(years) if years else None)
    parts = [match for match in map(_NUMERIC.fullmatch, distinct) if match]
    day_first, month_first = (sum(int(part[i]) > 12 for part in parts) for i in (1, 3))
    if day_first or month_first:
        order = "dmy" if day_first >= month_first else "mdy"
    elif order is None and parts and all(part[2] == "." for part in parts):
        order = "dmy"  # no country writes the month first with dots
    days = dates_in_order(list(distinct), order, first)[0]
    if 2 * np.isfinite(days[codes[codes >= 0]]).sum() <= (codes >= 0).sum():
        return None
    placed = [_placed(year, first) for year in years]
    span = (min(placed), max(placed)) if years else ()
    return DateForm(order if parts else None, first, span)


def dates_in_order(texts: list[str], order: str | None, first: int | None) -> tuple[Floats, Flags]:
    """Each text by itself: its days or NaN, and whether it needs an `order` that is not given."""
    is_unclear = np.zeros(len(texts), bool)

    def clear(k: int, text: str) -> str | None:
        if short := _SHORT.fullmatch(text):
            text = f"{short[1]}{_placed(int(short[3]), first)}{short[4]}"
        if not (part := _NUMERIC.fullmatch(text)):
            return text if _CLEAR.fullmatch(text) else None
        day, month = int(part[1]), int(part[3])
        if order == "mdy" or (order != "dmy" and month > 12):
            day, month = month, day
        is_unclear[k] = order not in ("dmy", "mdy") and part[2] != "." and month != day <= 12
        return f"{part[4]}-{month}-{day}{part[5]}" if month <= 12 else None

    cleared = [clear(k, text) for k, text in enumerate(texts)]
    times = pd.to_datetime(cleared, format="mixed", errors="coerce", utc=True)
    return in_days(pd.Series(times)), is_unclear


def first_swapped(texts: NDArray[np.object_]) -> int | None:
    """The first date in which a spreadsheet has swapped the day and the month, if it has.

    One that expects the other order stores each date that it can read, whose day is at most 12,
    and leaves the rest as text.
    """
    distinct = [text for text in pd.unique(texts) if text]
    typed = [match for match in map(_NUMERIC.fullmatch, distinct) if match]
    if not typed or any(max(int(date[1]), int(date[3])) <= 12 for date in typed):
        return None
    stored = [match for match in map(_STORED.fullmatch, distinct) if match]
    swapped = [date[0] for date in stored if date[1] != date[2]]
    if len(swapped) < _LEAST_SWAPPED or any(int(date[2]) > 12 for date in stored):
        return None
    return int(np.argmax(texts == swapped[0]))


def packed_days(numbers: Floats) -> Floats:
    """Days since 1970, from numbers such as 20201231 for the years 1900 to 2099. Others are NaN."""
    is_packed = (numbers >= 19000101) & (numbers <= 20991231) & (np.floor(numbers) == numbers)
    texts = np.where(is_packed, numbers, 0).astype(int).astype(str)
    return in_days(pd.Series(pd.to_datetime(texts, format="%Y%m%d", errors="coerce")))


def _placed(year: int, first: int | None) -> int:
    """A year of two digits. Unless the `first` of its hundred is known, it is as POSIX has it."""
    return (first or 1969) + (year - (first or 1969)) % 100
