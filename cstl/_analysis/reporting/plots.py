"""The geometry of the page's plots, in a square of 100 units that the template draws as SVG."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from cstl._analysis.reporting.bends import Bend
from cstl._core.likelihoods.survival import kaplan_meier
from cstl._types import Floats

_MOST_POINTS = 1500
_BIN_ROWS, _MOST_BINS = 12, 10


def scatter(held_out: pd.DataFrame, column: int) -> dict[str, Any]:
    """Observations against one model's predictions, on axes that suit all the models."""
    values = held_out.iloc[:, 1:4].to_numpy()
    rows = held_out[:: 1 + len(held_out) // _MOST_POINTS]
    x = rows.iloc[:, column].to_numpy()
    y = rows["observed"].to_numpy()
    return _plot(held_out.columns[column], values.min(), values.max(), x, y, y, y)


def calibration(held_out: pd.DataFrame, column: int) -> dict[str, Any]:
    """The share of events in groups of like probability, with Wilson's 95% intervals."""
    rows = held_out.iloc[:, [column, 1]].to_numpy()
    count = int(np.clip(len(rows) // _BIN_ROWS, 2, _MOST_BINS))
    groups = np.array_split(rows[np.argsort(rows[:, 0], kind="stable")], count)
    x, share = np.array([g.mean(axis=0) for g in groups]).T
    n = np.array(list(map(len, groups)))
    pull = 1.96**2 / n
    centre = (share + pull / 2) / (1 + pull)
    half = np.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return _plot(held_out.columns[column], 0.0, 1.0, x, share, centre - half, centre + half)


def survival_calibration(held_out: pd.DataFrame, column: int, time: float) -> dict[str, Any]:
    """The Kaplan–Meier risk by this time, in groups of like predicted risk, with 95% intervals."""
    rows = held_out.sort_values(held_out.columns[column], kind="stable")
    count = int(np.clip(len(rows) // (2 * _BIN_ROWS), 2, _MOST_BINS))
    points = []
    for index in np.array_split(np.arange(len(rows)), count):
        group_rows = rows.iloc[index]
        survival, variance = kaplan_meier(
            group_rows["observed"].to_numpy(), group_rows["event"].to_numpy(), time
        )
        # The interval is symmetric in log(−log S), and so stays between 0 and 1.
        spread = 1.96 * np.sqrt(variance) / -np.log(survival) if 0 < survival < 1 else 0.0
        points.append(
            [
                group_rows.iloc[:, column].mean(),
                *1 - survival ** np.exp(spread * np.array([0, -1, 1])),
            ]
        )
    return _plot(held_out.columns[column], 0.0, 1.0, *np.array(points).T)


def curve(bend: Bend, reach: float) -> dict[str, Any]:
    """An effect beside its straight line. All such plots share a vertical axis, up to ±`reach`."""
    across, x_ticks = _axis(bend.values[0], bend.values[-1])
    up, y_ticks = _axis(-reach, reach)
    paths = (
        "L".join(f"{x} {y}" for x, y in zip(across(bend.values), up(v), strict=True))
        for v in bend[2:]
    )
    return {"title": bend.feature, "paths": list(paths), "x_ticks": x_ticks, "y_ticks": y_ticks}


def _plot(title: str, low: float, high: float, *coordinates: Floats) -> dict[str, Any]:
    placed, ticks = _axis(low, high)
    return {
        "title": title,
        "points": list(zip(*map(placed, coordinates), strict=True)),
        "ticks": ticks,
    }


def _axis(
    low: float, high: float
) -> tuple[Callable[[Floats], list[float]], list[tuple[float, str]]]:
    """How values are placed on it, and its ticks."""
    span = (high - low) or abs(high) or 1.0
    unit = 10 ** np.floor(np.log10(span / 5))
    step = unit * next(factor for factor in (1, 2, 5, 10) if span / (unit * factor) <= 5)
    ticks = step * np.arange(np.ceil(low / step), np.floor(high / step) + 1) + 0.0

    def placed(values: Floats) -> list[float]:
        return np.round(4 + 92 * (values - low) / span, 1).tolist()

    return placed, list(zip(placed(ticks), (f"{tick:.6g}" for tick in ticks), strict=True))
