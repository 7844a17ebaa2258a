"""The sources pooled, as if all had the same coefficients: by a ridge, and by the Lasso."""

from typing import NamedTuple

import numpy as np

from cstl._solvers.lasso.selection import cross_validate, random_folds
from cstl._solvers.normal.covariances import Covariance, standard_posterior
from cstl._solvers.normal.ridge import tuned_ridge
from cstl._types import Floats

_BUDGET = 1e9  # multiplications for the cross products
_LEAST_ROWS, _MOST_ROWS, _TUNING_ROWS = 1500, 20_000, 750
_FOLDS = 5
_MOST_SIGNAL = 100.0  # over the noise. Centred rows that a ridge interpolates give each other away.


class PooledFits(NamedTuple):
    """The ridge's posterior is N(`ridge`, σ² · `covariance` / `penalty`)."""

    lasso: Floats
    ridge: Floats
    covariance: Covariance
    penalty: float


def affordable_rows(n_columns: int) -> int:
    return int(np.clip(_BUDGET / n_columns**2, _LEAST_ROWS, _MOST_ROWS))


def pooled_fits(X: Floats, y: Floats, n_intercepts: int, seed: int) -> PooledFits:
    """Each source's rows are centred, and divided by their noise. X is overwritten."""
    folds = random_folds(len(y), _FOLDS, seed)
    lasso = cross_validate(X, y, folds, fit_intercept=False, stops_early=True).least_error
    # A penalty is the noise variance over the prior's, so some of the rows can choose it for all.
    some = slice(None, None, -(-len(y) // _TUNING_ROWS))
    penalty = tuned_ridge(X[some], y[some], n_intercepts).penalty
    penalty = max(penalty, np.vdot(X, X) / len(X) / _MOST_SIGNAL)
    X /= np.sqrt(penalty)
    mean, covariance = standard_posterior(X, y)
    return PooledFits(lasso.coef, mean / np.sqrt(penalty), covariance, penalty)
