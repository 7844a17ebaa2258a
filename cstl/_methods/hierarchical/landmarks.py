"""The points through which the kernel is computed. They are saved, so none may be a row."""

import numpy as np

from cstl._core.data.sharing import LEAST_ROWS
from cstl._types import Floats, Ints


def landmarks_of(U: Floats, count: int, relevance: Floats, rng: np.random.Generator) -> Floats:
    """`count` points that lie where the rows U do.

    They are the means of disjoint groups of neighbours. If those are too few, the rest is drawn
    about them from a normal distribution, with the covariance within all groups together.
    """
    groups = _neighbours(U * np.sqrt(relevance))
    means = np.array([U[rows].mean(axis=0) for rows in groups])
    residuals = np.vstack([U[rows] - mean for rows, mean in zip(groups, means, strict=True)])
    n_drawn = max(count - len(means), 0)
    noise = rng.standard_normal((n_drawn, len(U))) @ residuals / np.sqrt(len(U))
    return np.vstack([means, means[np.arange(n_drawn) % len(means)] + noise])


def _neighbours(points: Floats) -> list[Ints]:
    """Groups of five to nine rows. The row in the densest place takes its nearest four, in turn."""
    squares = np.vecdot(points, points)
    distances = squares[:, None] + squares - 2 * points @ points.T
    reach = np.partition(distances, min(LEAST_ROWS, len(points)) - 1, axis=1)[:, :LEAST_ROWS]
    is_free = np.ones(len(points), bool)
    groups: list[Ints] = []
    for row in np.argsort(reach.sum(axis=1), kind="stable"):
        free = np.flatnonzero(is_free)
        if free.size < 2 * LEAST_ROWS:
            break
        if is_free[row]:
            groups.append(free[np.argsort(distances[row, free], kind="stable")[:LEAST_ROWS]])
            is_free[groups[-1]] = False
    return [*groups, np.flatnonzero(is_free)]
