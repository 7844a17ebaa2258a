"""Ridge regression of all classes at once. With a column of W for each class, it minimises

−Σ_i w_i log softmax(x_i W)[y_i] + Σ_j λ_j ‖W_j‖² / 2
"""

from typing import NamedTuple, Self

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from cstl._types import Flags, Floats

_TYPICAL_CURVATURE = 0.15  # π (1 − π). It only scales the steps.
_TOLERANCE = 1e-8  # of the loss, relative


class ClassRows(NamedTuple):
    X: Floats
    counts: Floats  # a row has its weight in the column of its class, and zeros in the others

    def chosen(self, is_chosen: Flags) -> Self:
        return self._replace(X=self.X[is_chosen], counts=self.counts[is_chosen])

    def log_likelihood(self, eta: Floats) -> float:
        return float(np.vdot(self.counts, log_softmax(eta, axis=1)))


def multinomial_ridge(rows: ClassRows, penalties: Floats, start: Floats | None = None) -> Floats:
    """W, by L-BFGS. It needs few steps if the columns are orthogonal."""
    X, counts = rows
    weight = counts.sum(axis=1)
    scale = (penalties + _TYPICAL_CURVATURE * weight @ X**2)[:, None] ** -0.5
    shape = X.shape[1], counts.shape[1]

    def loss_and_gradient(point: Floats) -> tuple[float, Floats]:
        W = point.reshape(shape) * scale
        log_chances = log_softmax(X @ W, axis=1)
        pull = penalties[:, None] * W
        gradient = X.T @ (weight[:, None] * np.exp(log_chances) - counts) + pull
        return np.vdot(pull, W) / 2 - np.vdot(counts, log_chances), np.ravel(gradient * scale)

    first = np.ravel(np.zeros(shape) if start is None else start / scale)
    result = minimize(
        loss_and_gradient, first, jac=True, method="L-BFGS-B", options={"ftol": _TOLERANCE}
    )
    return result.x.reshape(shape) * scale
