"""Trans-GLM."""

from dataclasses import replace

import numpy as np

from cstl._data.dataset import Dataset, pooled
from cstl._data.sources import Sources
from cstl._estimators.base import TransferRegressor
from cstl._lasso.selection import random_folds

_PARTS = 3
_LEAST_SPREAD = 0.01  # of the target-only errors, in units of the noise variance


class TransGLM(TransferRegressor):
    """Trans-GLM (Tian and Feng, 2023): detect useful sources, pool with them, then debias.

    Every source needs the target's features, and is tested by itself.

    Parameters
    ----------
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0
        Decides the folds.

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    source_kept_ : bool, or a list or dict of them
        Whether detection judged the source transferable.
    converged_ : bool
    """

    def _fit(self, target: Dataset, sources: Sources, seed: int) -> None:
        aligned = self._aligned(target, sources)
        kept = self._detect(target, aligned, seed) if aligned else []
        self.source_kept_ = sources.shaped(kept, False)
        data = pooled([target, *(data for data, keep in zip(aligned, kept, strict=True) if keep)])
        transfer = self._lasso(data, seed, smallest_ratio=0.01).one_standard_error
        rest = replace(target, y=target.y - transfer.predict(target.X))
        debias = self._lasso(rest, seed + 1, smallest_ratio=0.01).least_error
        self.coef_ = transfer.coef + debias.coef
        self.intercept_ = transfer.intercept + debias.intercept

    def _detect(self, target: Dataset, sources: list[Dataset], seed: int) -> list[bool]:
        part_of_row = random_folds(target.n, _PARTS, seed + 2)
        errors = np.empty((1 + len(sources), _PARTS))
        for part in range(_PARTS):
            rest, held_out = target.rows(part_of_row != part), target.rows(part_of_row == part)
            for own, data in zip(
                errors, [rest, *(pooled([rest, s]) for s in sources)], strict=True
            ):
                fit = self._lasso(data, seed).one_standard_error
                own[part] = np.mean((held_out.y - fit.predict(held_out.X)) ** 2)
        excess, spread = errors[1:].mean(axis=1) - errors[0].mean(), errors[0].std(ddof=1)
        if excess.max() > 2 * spread:  # only then can the floor matter
            spread = max(spread, _LEAST_SPREAD * self._lasso(target, seed).noise ** 2)
        return (excess <= 2 * spread).tolist()
