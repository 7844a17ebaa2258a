"""Rows with a gross error, such as a slipped decimal point.

With the distances from the centre in falling order, a gross error shows as a gap a_m − a_{m+1}
that is large beside the next fifteen distances' total excess over the one after them. That total
grows with the weight of the tail, so heavy tails raise the bar by themselves.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from cstl._core.data.dataset import Dataset
from cstl._core.data.sharing import confidential
from cstl._core.notes import GrossErrorWarning
from cstl._core.numerics.columns import column_medians
from cstl._types import Floats, Ints

_MOST, _TAIL, _LEAST_ROWS = 3, 15, 10
# Gaps, in units of that total. In normal data of 40 rows they are reached at 7 and 23 deviations.
WILD, PLAINLY_WILD = 0.7, 3.0
_BLOCK = 2**18  # cells


class GrossError(NamedTuple):
    row: int
    column: int | None  # None is the response


def gaps(distances: Floats) -> tuple[Floats, Ints]:
    """For each column, the widest such gap, and how many distances lie beyond it."""
    n = len(distances)
    most, tail = min(_MOST, 1 + n // 20), min(_TAIL, n // 2)
    top = -np.sort(np.partition(-distances, most + tail, axis=0)[: most + tail + 1], axis=0)
    jumps = []
    for m in range(1, most + 1):
        excess = (top[m : m + tail] - top[m + tail]).sum(axis=0) * _TAIL / tail
        # Ties leave no excess, and in a column of mostly one value any other stands out.
        excess = np.maximum(excess, 3 * top[m + tail])
        is_apart = (top[m - 1] > 2 * top[m]) & (top[m + tail] > 0)
        jumps.append(np.where(is_apart, top[m - 1] - top[m], 0.0) / np.where(is_apart, excess, 1.0))
    return np.max(jumps, axis=0), 1 + np.argmax(jumps, axis=0)


def wild_cells(data: Dataset, others: Sequence[tuple[Dataset, Ints]]) -> list[GrossError]:
    """`others` have each column's place among theirs, or -1. What they also show is no error."""
    if data.n < _LEAST_ROWS:
        return []
    cells = []
    for j, rows in data.remembered("wild cells", lambda: _far_cells(data)):
        centre = np.median(data.X[:, j])
        seen = [
            np.abs(column - np.median(column)).max()
            for o, at in others
            if at[j] >= 0
            for column in [o.X[:, at[j]]]
        ]
        cells += [
            GrossError(i, j) for i in rows if abs(data.X[i, j] - centre) > 2 * max(seen, default=0)
        ]
    # If there are many extreme values, the columns have heavy tails, and none is an error.
    return cells if len(cells) <= _MOST + 1 else []


def _far_cells(data: Dataset) -> list[tuple[int, list[int]]]:
    cells = []
    step = 1 + _BLOCK // min(data.n, 400)
    some = slice(None, None, 1 + data.n // 200)
    for start in range(0, data.d, step):
        block = data.X[:, start : start + step]
        centre = column_medians(block[some])
        farthest = np.maximum(block.max(axis=0) - centre, centre - block.min(axis=0))
        # The typical distance is a median, so it is small only if half of all distances are.
        distances = np.abs(block[some] - centre)
        is_open = 2 * np.count_nonzero(10 * distances < farthest, axis=0) >= len(distances)
        typical = np.zeros(centre.size)
        typical[is_open] = column_medians(distances[:, is_open])
        for j in np.flatnonzero((farthest > 10 * typical) & (typical > 0)):
            distances = np.abs(block[:, j] - centre[j])
            size, count = gaps(distances)
            if size > PLAINLY_WILD:
                cells.append((start + int(j), np.argsort(-distances)[:count].tolist()))
    return cells


def has_residuals(data: Dataset) -> bool:
    return not data.likelihood.family.has_classes and not data.likelihood.is_empty(data.y)


def distances_from(data: Dataset, eta: Floats) -> Floats:
    """Of the deviance residuals from their median, in units of the median such distance."""
    likelihood = data.likelihood
    signs = np.sign(likelihood.scores(data.y, eta))
    residuals = signs * np.sqrt(np.maximum(likelihood.deviances(data.y, eta), 0))
    distances = np.abs(residuals - np.median(residuals))
    return distances / (np.median(distances) or np.inf)


def wild_residuals(
    data: Dataset, eta: Floats | None, gap: float, seen: float = 0.0
) -> list[GrossError]:
    """Find the gross errors in the response.

    Without `eta`, it is judged by itself. `seen` is the largest distance in other tables.
    """
    if data.n < _LEAST_ROWS or not has_residuals(data):
        return []
    fitted = flat_fit(data) if eta is None else eta
    size, count = gaps(distances := distances_from(data, fitted))
    if size > gap and not data.likelihood.is_quadratic:
        # Widely spread counts have wide gaps by nature. An error also stands out on the link scale.
        excess = data.linear_response() - fitted
        size = min(size, 4 * gaps(np.abs(excess - np.median(excess)))[0])
    rows = [
        int(i) for i in np.argsort(-distances)[:count] if size > gap and distances[i] > 1.5 * seen
    ]
    return [GrossError(row, None if eta is None else _blamed(data, row)) for row in rows]


def flat_fit(data: Dataset) -> Floats:
    return np.full(data.n, np.median(data.linear_response()))


def _blamed(data: Dataset, row: int) -> int | None:
    """The cell that is farthest from the rest of its column, if a predictor is plainly so."""
    cells = np.column_stack([data.X, data.y])[:: 1 + data.n // 500]
    centre = np.median(cells, axis=0)
    reach = np.sort(np.abs(cells - centre), axis=0)[-_MOST]
    ratios = np.abs(np.append(data.X[row], data.y[row]) - centre) / np.where(
        reach > 0, reach, np.inf
    )
    return int(ratios.argmax()) if ratios.argmax() < data.d and ratios.max() > 2 else None


def without(data: Dataset, errors: list[GrossError]) -> Dataset:
    if not errors:
        return data
    rows = tuple(sorted({error.row for error in errors}))
    return data.remembered(("without", rows), lambda: data.rows(np.delete(np.arange(data.n), rows)))


def described(data: Dataset, errors: list[GrossError]) -> list[Warning]:
    notes: list[Warning] = []
    title = f"the {data.title}" if data.title.split()[0] in ("target", "source") else data.title
    for row, column in dict(reversed(errors)).items():
        name = data.schema.response if column is None else data.names[column]
        value = data.y[row] if column is None else data.X[row, column]
        label = row if data.row_labels is None else data.row_labels[row]
        remedy = (
            "That row is left out. To keep it, use --keep-gross-errors or drop_gross_errors=False."
        )
        text = (
            f"In {title}, {data.schema.place} {label}: {name} is {value:g}, which looks like a "
            f"gross error. {remedy}"
        )
        if data.title != "target":
            text = confidential(text, f"In {title}, one value looks like a gross error. {remedy}")
        notes.append(GrossErrorWarning(text))
    return notes
