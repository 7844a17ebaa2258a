"""Ridge regression on a few rows, with the penalty that leave-one-out prefers."""

from typing import NamedTuple

import numpy as np

from cstl._types import Floats

_PENALTIES = np.geomspace(1e-9, 1e2, 45)  # in units of the mean eigenvalue of XXᵀ


class Ridge(NamedTuple):
    coef: Floats
    penalty: float
    error: float  # the leave-one-out mean squared error


def principal_axes(X: Floats) -> tuple[Floats, Floats]:
    """The positive eigenvalues of XXᵀ, and their eigenvectors."""
    is_tall = len(X) > X.shape[1]
    values, vectors = np.linalg.eigh(X.T @ X if is_tall else X @ X.T)
    is_kept = values > 1e-13 * values[-1]
    values, vectors = values[is_kept], vectors[:, is_kept]
    return values, X @ vectors / np.sqrt(values) if is_tall else vectors


def tuned_ridge(X: Floats, y: Floats, n_intercepts: int) -> Ridge:
    """A tuned ridge regression, for rows from which the given number of means was removed."""
    values, left = principal_axes(X)
    if not values.size:
        return Ridge(np.zeros(X.shape[1]), 1.0, float(np.mean(y**2)))
    penalties, coordinates = values.mean() * _PENALTIES, y @ left
    shrinkage = penalties[:, None] / (values + penalties[:, None])
    outside = np.maximum(1 - n_intercepts / len(y) - np.sum(left**2, axis=1), 1e-14)
    residuals = y - left @ coordinates + shrinkage * coordinates @ left.T
    residuals /= outside + shrinkage @ (left**2).T  # one less each row's leverage
    errors = np.mean(residuals**2, axis=1)
    penalty = float(penalties[errors.argmin()])
    return Ridge(left @ (coordinates / (values + penalty)) @ X, penalty, float(errors.min()))
