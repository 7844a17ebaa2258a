"""Trans-Lasso with one source."""

import numpy as np
from scipy.special import softmax

from cstl._estimators.base import AlignedRegressor, Data, pooled
from cstl._lasso.selection import lasso_at
from cstl._types import Floats

_MULTIPLIERS = np.linspace(1, 0.1, 20)


class TransLasso(AlignedRegressor):
    """Trans-Lasso (Li, Cai and Li, 2022): Q-aggregation of a target-only and a transferred fit.

    The procedure assumes noise of unit scale and columns of unit variance. With no source it
    is the cross-validated Lasso.

    Parameters
    ----------
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0
        Decides the folds. The thirds set aside are the first and the last rows.

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    converged_ : bool
    """

    def _fit(self, target: Data, source: Data | None, seed: int) -> None:
        X, y = target
        if source is None or np.ptp(y) == 0:
            self.coef_ = self._lasso(target, seed).least_error.coef.copy()
        else:
            rows, third = np.arange(len(y)), len(y) // 3
            estimates = []
            for aside in (rows < third, rows >= len(y) - third):
                kept = X[~aside], y[~aside]
                candidates = self._candidates(kept, source, seed)
                predictions = X[aside] @ candidates + self._intercept(kept, candidates)
                estimates.append(candidates @ q_aggregate(predictions, y[aside]))
            self.coef_ = np.mean(estimates, axis=0)
        self.intercept_ = float(self._intercept(target, self.coef_))

    def _candidates(self, target: Data, source: Data, seed: int) -> Floats:
        """The target-only and the transferred coefficients, as two columns."""
        X, y = target
        rate = np.sqrt(2 * np.log(max(X.shape[1], 2)) / len(y))
        alone = self._lasso(target, seed, 8, penalties=_MULTIPLIERS * rate).least_error
        pooled_penalty = alone.penalty * np.sqrt(len(y) / (len(y) + len(source[1])))
        shared = self._thresholded_lasso(pooled(target, source), pooled_penalty)
        correction = self._thresholded_lasso((X, y - X @ shared), alone.penalty)
        return np.column_stack([alone.coef, shared + correction])

    def _thresholded_lasso(self, data: Data, penalty: float) -> Floats:
        fit = lasso_at(*data, penalty, fit_intercept=self.fit_intercept)
        self._require(fit.converged, "A Lasso fit did not converge.")
        return np.where(np.abs(fit.coef) >= penalty, fit.coef, 0.0)

    def _intercept(self, data: Data, coef: Floats) -> Floats:
        return self.fit_intercept * (data[1].mean() - data[0].mean(axis=0) @ coef)


def q_aggregate(predictions: Floats, y: Floats) -> Floats:
    """The share of each candidate, from its column of predictions of the rows set aside."""
    log_fit = -((y[:, None] - predictions) ** 2).sum(axis=0) / 2
    shares = weights = softmax(log_fit)
    for _ in range(10):
        distance = (((predictions @ shares)[:, None] - predictions) ** 2).sum(axis=0)
        previous, weights = weights, softmax(log_fit + distance / 8)
        shares = 0.75 * shares + 0.25 * weights
        if np.abs(weights - previous).sum() < 1e-3:
            break
    return shares
