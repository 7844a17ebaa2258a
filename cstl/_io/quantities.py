"""Text that stands for a number: one with its unit, a time on the clock, or a limit."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from cstl._io.numbers import number_in
from cstl._types import Floats

_WITH_UNIT = re.compile(r"([-+−]?[.,]?\d[\d.,]*)( ?)((?:[^\W\d_]|[°µ])[^\s,;]{0,13})")
_UNITS = re.compile(
    r"[mµμunkcd]?(g|m|l|s|mol|iu|pa|w|wh|hz|cal|j|v)(/\w+|[²³23])?|y|yr|year|mo|month|wk|week|d"
    r"|day|h|hr|hour|min|minute|sec|second|lb|oz|st|t|in|ft|mi|mph|km/h|ha|°[cf]?|mmhg|bpm|ppm"
)
_CLOCK = re.compile(r"(?:(\d+) days?,? )?(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))? ?([ap]m)?")
LIMIT = re.compile(r"[<>≤≥]=? ?-?[.,]?\d[\d.,]*")
_BOUND = re.compile(
    r"([<>≤≥]=?|under|over|less than|more than)? ?(-?[.,]?\d[\d.,]*) ?(\+|or more|or less)? ?"
    r"([^\W\d_]\S*)? ?(\+|or more|or less)?"
)
UNITS_AS_SIGNS = tuple("%$€£¥₹")
HOURS = {"hours": 1.0, "days": 24.0}  # the units that we give to times


class Quantities(NamedTuple):
    cells: list[str]  # without the unit
    unit: str
    other: int | None  # a row with another unit


def without_unit(texts: NDArray[np.object_], expected: str | None) -> Quantities | None:
    """The cells without their unit, or None unless most are a number with one unit.

    Codes such as 2a and 3b are not.
    """
    codes, distinct = pd.factorize(texts)
    if 2 * sum(bool(_WITH_UNIT.fullmatch(text)) for text in distinct[:200]) < (
        1 if expected else min(len(distinct), 200)
    ):
        return None
    parts = [_WITH_UNIT.fullmatch(text) for text in distinct]
    units = [_singular(part[3]) if part else None for part in parts]
    seen = pd.Series(np.array([*units, None], object)[codes]).value_counts().index.tolist()
    if not seen:
        return None
    is_apart = all(part[2] for part in parts if part)
    is_plain = len(seen) == 1 and (len(distinct) > (2 if is_apart else 10) or seen == [expected])
    if not (is_plain or all(map(_UNITS.fullmatch, seen))):
        return None
    is_other = np.array([*(unit not in (None, seen[0]) for unit in units), False])[codes]
    bare = [part[1] if part else text for part, text in zip(parts, distinct, strict=True)]
    cells = np.array([*bare, ""], object)[codes].tolist()
    return Quantities(cells, seen[0], int(is_other.argmax()) if is_other.any() else None)


def _singular(unit: str) -> str:
    unit = unit.casefold().rstrip(".")
    return unit.removesuffix("s") if len(unit) > 2 and "/" not in unit else unit


def split_unit(text: str) -> tuple[str, str] | None:
    """The number and the unit of such as 5 kg."""
    part = _WITH_UNIT.fullmatch(text)
    return (part[1], _singular(part[3])) if part else None


def has_known_unit(text: str) -> bool:
    parts = split_unit(text)
    return bool(parts and _UNITS.fullmatch(parts[1]))


def sign_of(text: str) -> str | None:
    return next((sign for sign in UNITS_AS_SIGNS if sign in text), None)


def bound(text: str, unit: str | None, decimal: str | None, step: float = 0.0) -> float | None:
    """The number in a limit, such as <5, 3+ or 10+ years. A strict one moves on by `step`."""
    part = _BOUND.fullmatch(text.casefold())
    if not part or not (part[1] or part[3] or part[5]):
        return None
    if unit == "%" or (part[4] and _singular(part[4]) != unit):  # there, 3+ may be 0.03 or 3
        return None
    if np.isnan(number := number_in(part[2], decimal)):
        return None
    side = (part[1] in (">", "over", "more than")) - (part[1] in ("<", "under", "less than"))
    return number + side * step if number % 1 == 0 else number


def clock_time(text: str, form: str | None) -> float | None:
    """A time on the clock, in hours.

    With the `form` m:ss, a time of two parts is minutes and seconds.
    """
    if not (part := _CLOCK.fullmatch(text.lower())):
        return None
    hour = int(part[2]) % 12 + 12 * (part[5] == "pm") if part[5] else int(part[2])
    hours = hour + int(part[3]) / 60 + float(part[4] or 0) / 3600
    is_short = form == "m:ss" and not (part[1] or part[4] or part[5])
    return hours / 60 if is_short else 24 * int(part[1] or 0) + hours


def clock_hours(texts: NDArray[np.object_]) -> tuple[Floats, str] | None:
    """The hours and their form, if most cells are times. Titres such as 1:80 are not.

    Beside times of three parts, those of two take the form that brings them nearer.
    """
    codes, distinct = pd.factorize(texts)
    if not any(_CLOCK.fullmatch(text.lower()) for text in distinct[:20]):
        return None
    form = "h:mm"
    hours = np.array([clock_time(text, None) for text in distinct], float)
    others = distinct[np.isnan(hours)]
    if 2 * len(others) >= len(distinct) or any(re.fullmatch(r"\d+:\d+", t) for t in others):
        return None
    shorter = np.array([clock_time(text, "m:ss") for text in distinct], float)
    is_short = shorter < hours
    is_long = (shorter == hours) & (hours > 0)
    if (
        is_short.any()
        and is_long.any()
        and np.median(hours[is_short]) > 60**0.5 * np.median(hours[is_long])
    ):
        form, hours = "m:ss", shorter
    return np.append(hours, np.nan)[codes], form


def are_ticks(cells: pd.Series) -> bool:
    """Whether cells such as 1,3 list the ticked answers to a question, and are no decimals."""
    counts = cells.value_counts()
    if not all(re.fullmatch(r"[1-9]\d?(, ?[1-9]\d?)*", text) for text in counts.index):
        return False
    lists = [list(map(int, text.split(","))) for text in counts.index]
    is_several = np.array([len(ticks) > 1 for ticks in lists])
    if not is_several.any() or any(len(set(ticks)) < len(ticks) for ticks in lists):
        return False
    choices = set().union(*lists)
    is_sorted = all(ticks == sorted(ticks) for ticks in lists)
    singles = counts[~is_several].sum() / counts.sum()
    return max(choices) <= 2 * len(choices) <= 40 and (is_sorted or singles >= 0.25)
