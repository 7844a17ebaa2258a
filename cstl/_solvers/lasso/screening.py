"""Checking the columns outside the Lasso's working set, with one pass over X for a stretch.

A dual point is a fold's residual divided by nλ. A column's closeness is its standardised product
with that point, and above 1 the column must enter. Along a stretch the dual points lie near the
chord between its ends, so by Cauchy-Schwarz the two ends settle nearly every column.
"""

import numpy as np

from cstl._core.data.domain import Domain
from cstl._types import Floats, Ints

_CHECKED_AT_ONCE = 2**18  # cells


class Screen:
    def __init__(self, domain: Domain, scale: Floats, n_train: Floats, start: Floats) -> None:
        """`scale` has each fold's column spreads, and `start` each fold's first dual point."""
        self._domain = domain
        self._scale = scale
        self._n_train = n_train
        self._start = self._end = start, self._closeness(start)

    def check(self, duals: Floats, working: Ints) -> Floats:
        """Each column's closeness, given dual points of shape (folds, penalties, rows).

        It is the largest over the stretch if that is above 1, and 0 for a `working` column.
        """
        self._end = duals[:, -1], self._closeness(duals[:, -1])
        (start, at_start), (end, at_end) = self._start, self._end
        slack = _distance_from_chord(duals, start, end) * np.sqrt(self._n_train)
        bound = (np.maximum(at_start, at_end) + slack[:, None]).max(axis=0)
        closeness = at_end.max(axis=0)
        bound[working] = closeness[working] = 0.0

        doubtful = np.flatnonzero(bound > 1)
        for block in np.array_split(
            doubtful, 1 + doubtful.size * self._domain.n // _CHECKED_AT_ONCE
        ):
            products = duals.reshape(-1, self._domain.n) @ self._domain.columns(block)
            largest = np.abs(products).reshape(*duals.shape[:2], block.size).max(axis=1)
            closeness[block] = (largest / self._scale[:, block]).max(axis=0)
        return closeness

    def move_on(self) -> None:
        """The stretch checked last is done, and the next starts at its end."""
        self._start = self._end

    def _closeness(self, duals: Floats) -> Floats:
        # No centring is needed: with an intercept, each dual point sums to zero.
        return np.abs(duals @ self._domain.X) * self._domain.x_factor / self._scale


def _distance_from_chord(points: Floats, start: Floats, end: Floats) -> Floats:
    """For each fold, the farthest that its points lie from the segment between two others."""
    chord, offsets = (end - start)[:, None], points - start[:, None]
    length = np.maximum(np.vecdot(chord, chord), np.finfo(float).tiny)
    offsets -= (np.clip(np.vecdot(offsets, chord), 0, length) / length)[..., None] * chord
    return np.sqrt(np.vecdot(offsets, offsets).max(axis=1))
