"""The points through which the kernel is computed. They are saved, so none may be a row."""

import numpy as np

from cstl._core.data.sharing import LEAST_ROWS
from cstl._types import Floats, Ints


def landmarks_of(U: Floats, count: int, relevance: Floats, rng: np.random.Generator) -> Floats:
    """`count` points that lie where the rows U do, which must be in random order.

    They are the means of disjoint groups of neighbours. If those are too few, the rest is drawn
    about them from a normal distribution, with the covariance within all groups together.
    """
    U = U[: LEAST_ROWS * count]
    groups = _neighbours(U * np.sqrt(relevance), np.arange(len(U)))
    means = np.array([U[rows].mean(axis=0) for rows in groups])
    residuals = np.vstack([U[rows] - mean for rows, mean in zip(groups, means, strict=True)])
    n_drawn = max(count - len(means), 0)
    noise = rng.standard_normal((n_drawn, len(U))) @ residuals / np.sqrt(len(U))
    return np.vstack([means, means[np.arange(n_drawn) % len(means)] + noise])


def _neighbours(points: Floats, rows: Ints) -> list[Ints]:
    """Groups of five to nine rows, by halving along the line through two distant points."""
    if rows.size < 2 * LEAST_ROWS:
        return [rows]
    centred = points[rows] - points[rows].mean(axis=0)
    farthest = centred[np.vecdot(centred, centred).argmax()]
    opposite = centred[(centred @ farthest).argmin()]
    ordered = rows[np.argsort(centred @ (farthest - opposite), kind="stable")]
    half = LEAST_ROWS * (rows.size // LEAST_ROWS // 2)
    return _neighbours(points, ordered[:half]) + _neighbours(points, ordered[half:])
