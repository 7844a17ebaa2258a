"""Trans-GLM for the Gaussian family, with one source."""

import numpy as np

from cstl._estimators.base import AlignedRegressor, Data, pooled
from cstl._lasso.selection import random_folds


class TransGLM(AlignedRegressor):
    """Trans-GLM (Tian and Feng, 2023): detect a useful source, pool with it, then debias.

    Parameters
    ----------
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0
        Decides the folds.

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    source_kept_ : bool
        Whether detection judged the source transferable.
    converged_ : bool
    """

    def _fit(self, target: Data, source: Data | None, seed: int) -> None:
        X, y = target
        self.source_kept_ = source is not None and self._is_transferable(target, source, seed)
        data = pooled(target, source) if source and self.source_kept_ else target
        transfer = self._lasso(data, seed, smallest_ratio=0.01).one_standard_error
        residual = y - transfer.predict(X)
        debias = self._lasso((X, residual), seed + 1, smallest_ratio=0.01).least_error
        self.coef_ = transfer.coef + debias.coef
        self.intercept_ = transfer.intercept + debias.intercept

    def _is_transferable(self, target: Data, source: Data, seed: int) -> bool:
        X, y = target
        part_of_row = random_folds(len(y), 3, seed + 2)
        alone, together = np.empty((2, 3))
        for part in range(3):
            held_out = part_of_row == part
            rest = X[~held_out], y[~held_out]
            for errors, data in ((alone, rest), (together, pooled(rest, source))):
                fit = self._lasso(data, seed).one_standard_error
                errors[part] = np.mean((y[held_out] - fit.predict(X[held_out])) ** 2)
        return bool(together.mean() <= alone.mean() + 2 * max(alone.std(ddof=1), 0.01))
