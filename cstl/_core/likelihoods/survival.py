"""Censored times as users give them, and the measures by which survival models are judged."""

from typing import Any

import numpy as np
import pandas as pd

from cstl._core.data.checks import as_pandas, check_finite
from cstl._messages import InputError, listed
from cstl._types import Floats

_EVENT_WORDS = "event", "status", "dead", "death", "died", "fail"


def times_and_events(y: Any, name: str) -> tuple[Floats, Floats]:
    """From a structured array as in scikit-survival, or from any table of time and event."""
    y = as_pandas(y)
    if not isinstance(y, pd.DataFrame):
        y = np.asarray(y)
        y = pd.DataFrame(y) if y.dtype.names or y.ndim == 2 else None
    if y is None or y.shape[1] != 2:
        raise ValueError(
            f"{name} must have two columns, a time and whether the event was seen: a DataFrame, "
            "or a structured array as scikit-survival has it."
        )
    columns = [check_finite(y.iloc[:, j], f"{name}[{y.columns[j]!r}]", 1) for j in range(2)]
    evidence = [
        (
            y.dtypes.iloc[j].kind == "b",
            bool(np.isin(columns[j], (0, 1)).all()),
            any(word in str(y.columns[j]).casefold() for word in _EVENT_WORDS),
        )
        for j in range(2)
    ]
    time, event = columns[::-1] if evidence[0] > evidence[1] else columns
    if not np.isin(event, (0, 1)).all():
        raise ValueError(
            f"{name} must mark an event by 1 or True, and a censored time by 0 or False, but "
            f"holds {listed(f'{value:g}' for value in np.unique(event))}."
        )
    if (time < 0).any():
        raise ValueError(f"{name} holds the time {time.min():g}, but no time can be negative.")
    return time, event


def checked_times(times: Any) -> Floats:
    checked = check_finite(np.atleast_1d(times), "times", 1)
    if not checked.size or checked.min() < 0:
        raise InputError(f"times must be one or more numbers that are not negative, not {times!r}.")
    return checked


def concordance(time: Floats, event: Floats, score: Floats) -> float:
    """Harrell's C: of the pairs in which one row is known to fail first, the share in which that
    row has the higher score. Tied scores count a half. It is NaN if there is no such pair.
    """
    agreeing = pairs = 0.0
    failed = np.flatnonzero(event)
    for rows in np.array_split(failed, 1 + failed.size * time.size // 2**22):
        failure_time = time[rows, None]
        is_first = (failure_time < time) | ((failure_time == time) & (event == 0))
        agreeing += np.sign(score[rows, None] - score)[is_first].sum()
        pairs += np.count_nonzero(is_first)
    return (1 + agreeing / pairs) / 2 if pairs else np.nan


def kaplan_meier(time: Floats, event: Floats, at: Any) -> tuple[Floats, Floats]:
    """The survival at these times, and Greenwood's variance of its log."""
    times, deaths = np.unique(time[event > 0], return_counts=True)
    at_risk = time.size - np.searchsorted(np.sort(time), times)
    survival = np.cumprod(np.append(1.0, 1 - deaths / at_risk))
    variance = np.cumsum(np.append(0.0, deaths / at_risk / np.maximum(at_risk - deaths, 1)))
    place = np.searchsorted(times, at, "right")
    return survival[place], variance[place]


def brier_scores(time: Floats, event: Floats, risks: Floats, at: Floats) -> Floats:
    """(whether the event came by t − its predicted risk)², for each row and each time t.

    A row counts by the inverse probability of not yet being censored (Graf and others, 1999).
    """
    has_failed = (time[:, None] <= at) & (event[:, None] > 0)
    is_alive = time[:, None] > at
    before = kaplan_meier(time, 1 - event, np.nextafter(time, -np.inf))[0][:, None]
    later = np.maximum(kaplan_meier(time, 1 - event, at)[0], 1e-12)
    return has_failed * (1 - risks) ** 2 / before + is_alive * risks**2 / later
