"""Dates, as days since the start of 1970."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cstl._types import Floats

_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\.?"
_TIME = r"(?:[ T]+\d\d?:\d\d(?::\d\d(?:\.\d+)?)? ?(?:[ap]m|z|utc|[+-]\d\d(?::?\d\d)?)?)?"
_CLEAR = re.compile(
    rf"(?:\d{{4}}([-/.])\d\d?\1\d\d?|(?:1[6-9]|2[01])\d\d-(?:0\d|1[0-2])|{_MONTH}[ -]\d{{4}}"
    rf"|\d\d?[ -]?{_MONTH}[ -]?(?:\d\d){{1,2}}|{_MONTH} \d\d?,? \d{{4}}){_TIME}",
    re.IGNORECASE,
)
_NUMERIC = re.compile(rf"(\d\d?)([-/.])(\d\d?)\2(\d{{4}}|\d\d)({_TIME})", re.IGNORECASE)
_SAMPLE = 200
_EPOCH = pd.Timestamp(0, tz="UTC").as_unit("s")


class Dates(NamedTuple):
    days: Floats  # NaN where a cell is missing, or no date
    order: str | None  # of day and month, if the column has such dates and shows it
    is_ambiguous: bool


def in_days(times: pd.Series) -> Floats:
    return (pd.to_datetime(times, utc=True) - _EPOCH).to_numpy() / np.timedelta64(1, "D")


def as_times(days: Floats) -> pd.Series:
    return pd.Series(pd.to_datetime(np.round(days * 86_400), unit="s"))


def parse_dates(texts: NDArray[np.object_], order: str | None) -> Dates | None:
    """None unless most cells are dates. `order` decides where the column does not."""
    codes, distinct = pd.factorize(texts)
    sample = distinct[:_SAMPLE]
    if 2 * sum(bool(_CLEAR.fullmatch(t) or _NUMERIC.fullmatch(t)) for t in sample) <= len(sample):
        return None
    parts = [match for match in map(_NUMERIC.fullmatch, distinct) if match]
    day_first, month_first = (sum(int(part[i]) > 12 for part in parts) for i in (1, 3))
    if day_first or month_first:
        order = "dmy" if day_first >= month_first else "mdy"
    elif order is None and parts and all(part[2] == "." for part in parts):
        order = "dmy"  # no country writes the month first with dots
    is_ambiguous = order is None and any(int(part[1]) != int(part[3]) for part in parts)

    def clear(text: str) -> str | None:
        if not (part := _NUMERIC.fullmatch(text)):
            return text if _CLEAR.fullmatch(text) else None
        day, month = (part[3], part[1]) if order == "mdy" else (part[1], part[3])
        century = "" if len(part[4]) == 4 else "19" if int(part[4]) > 68 else "20"  # as in POSIX
        return f"{century}{part[4]}-{month}-{day}{part[5]}" if int(month) <= 12 else None

    times = pd.to_datetime(list(map(clear, distinct)), format="mixed", errors="coerce", utc=True)
    days = np.append(in_days(pd.Series(times)), np.nan)[codes]
    if 2 * np.isfinite(days).sum() <= (codes >= 0).sum():
        return None
    return Dates(days, order if parts else None, is_ambiguous)
