"""Errors that a user can act on, and the checks that raise them."""

import math
import re
from collections.abc import Iterable
from difflib import SequenceMatcher, get_close_matches
from numbers import Integral, Real
from typing import Any


class UserError(ValueError):
    """Shown as one message, without a traceback."""


class DataUnavailable(UserError):
    """Public data that cannot be had here. An experiment goes on without its setting."""


def require(condition: object, message: str) -> None:
    if not condition:
        raise UserError(message)


def check_whole(name: str, value: Any, least: int) -> int:
    is_whole = isinstance(value, Integral) and not isinstance(value, bool)
    require(
        is_whole and value >= least, f"{name} must be a whole number >= {least}, not {value!r}."
    )
    return int(value)


def check_real(name: str, value: Any, low: float = -math.inf, high: float = math.inf) -> float:
    """Check a finite number in [low, high]."""
    is_real = isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value)
    bounds = f" between {low:g} and {high:g}" if high < math.inf else f" >= {low:g}"
    message = f"{name} must be a number{bounds if low > -math.inf else ''}, not {value!r}."
    require(is_real and low <= value <= high, message)
    return float(value)


def check_positive(name: str, value: Any) -> float:
    require(check_real(name, value) > 0, f"{name} must be above 0, not {value!r}.")
    return float(value)


def check_flag(name: str, value: Any) -> bool:
    require(isinstance(value, bool), f"{name} must be true or false, not {value!r}.")
    return bool(value)


def suggestion(typed: str, known: Iterable[str]) -> str:
    """A sentence that names the nearest known word, or else lists some."""
    words = list(known)
    if close := get_close_matches(typed, words, n=1):
        return f"Did you mean {close[0]!r}?"
    return f"Choose from: {listed(words)}."


def misspelt(typed: str, known: Iterable[str]) -> str | None:
    """The known name that is surely meant, as mu is by Mu, and ate by R's ate.x.

    Names that differ only in their digits are those of different things.
    """
    for name in known:
        one, other = typed.casefold(), name.casefold()
        are_siblings = re.sub(r"\d+", "", one) == re.sub(r"\d+", "", other)
        is_close = not are_siblings and SequenceMatcher(None, one, other).ratio() >= 0.85
        if one == other or one.startswith(f"{other}.") or is_close:
            return name
    return None


def listed(words: Iterable[object], most: int = 12) -> str:
    texts = list(map(str, words))
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + more
