"""Ridge regression with the penalty that leave-one-out prefers."""

from collections.abc import Callable

import numpy as np
from sklearn.utils import gen_batches

from cstl._aligned.eigen import gram_eigh
from cstl._types import Floats

Loss = Callable[[slice, Floats], Floats]

_PENALTIES = np.geomspace(1e-6, 1e3, 46)  # in units of a row's mean squared length
_RANK_TOLERANCE = 1e-11
_BLOCK = 2**18  # cells


class Spectrum:
    """The thin singular value decomposition X = U diag(√values) Vᵀ, by the smaller Gram matrix."""

    def __init__(self, X: Floats) -> None:
        self._X, self._is_wide = X, len(X) < X.shape[1]
        values, vectors = gram_eigh(X.T if self._is_wide else X)
        first = np.searchsorted(values, _RANK_TOLERANCE * values.max(initial=0), side="right")
        self.values, self._vectors = values[first:], vectors[:, first:]

    def left(self, rows: slice = slice(None)) -> Floats:
        if self._is_wide:
            return self._vectors[rows]
        left = self._X[rows] @ self._vectors
        left /= np.sqrt(self.values)
        return left

    def left_in_place(self) -> Floats:
        """U of a tall X, which it overwrites."""
        for rows in gen_batches(len(self._X), 1 + _BLOCK // self._X.shape[1]):
            self._X[rows, : self.values.size] = self.left(rows)
        return self._X[:, : self.values.size]

    def right(self) -> Floats:
        if self._is_wide:
            return self._X.T @ (self._vectors / np.sqrt(self.values))
        return self._vectors

    def coordinates(self, y: Floats) -> Floats:
        """Uᵀy."""
        if self._is_wide:
            return y @ self._vectors
        return y @ self._X @ self._vectors / np.sqrt(self.values)

    def solution(self, coordinates: Floats) -> Floats:
        """The shortest b with Xb = U · coordinates."""
        if self._is_wide:
            return self._vectors @ (coordinates / self.values) @ self._X
        return self._vectors @ (coordinates / np.sqrt(self.values))


class Ridge:
    """Fitted to centred data. `intercept_leverage` is each row's, through the removed means.

    `loss` turns some rows' leave-one-out residuals, a column for each penalty, into their losses.

    Attributes
    ----------
    coef : ndarray
    error : float
        The leave-one-out mean squared error.
    learnt : ndarray
        Along each singular direction, the share of the prior variance that the data removed.
    """

    def __init__(
        self, X: Floats, y: Floats, intercept_leverage: float | Floats, loss: Loss | None = None
    ) -> None:
        self.spectrum = spectrum = Spectrum(X)
        values, coordinates = spectrum.values[:, None], spectrum.coordinates(y)
        learnt = values / (values + values.sum() / len(y) * _PENALTIES)
        errors, free = np.zeros(_PENALTIES.size), np.ones(len(y)) - intercept_leverage
        step = 1 + _BLOCK // max(values.size, 256)
        for start in range(0, len(y), step):
            left = spectrum.left(rows := slice(start, start + step))
            residuals = y[rows, None] - left @ (learnt * coordinates[:, None])
            freedom = np.maximum(free[rows, None] - left**2 @ learnt, 1e-9)
            residuals /= freedom
            errors += np.sum(loss(rows, residuals) if loss else residuals**2, axis=0) / len(y)
        self.learnt, self.error = learnt[:, errors.argmin()], float(errors.min())
        self.coef = spectrum.solution(self.learnt * coordinates)
        self.penalty = float(values.sum() / len(y) * _PENALTIES[errors.argmin()])
