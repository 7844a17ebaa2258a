"""The target-only baseline."""

from cstl._estimators.base import Data, TransferRegressor


class TargetLasso(TransferRegressor):
    """The Lasso on the target alone, tuned by 10-fold cross-validation as in glmnet.

    It accepts a source like every estimator here, and ignores it.

    Parameters
    ----------
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0
        Decides the folds.

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    lambda_ : float
        The penalty with the least error, for the loss 1/(2n) on standardised columns.
    converged_ : bool
    """

    def _fit(self, target: Data, source: Data | None, seed: int) -> None:
        fit = self._lasso(target, seed).least_error
        self.coef_, self.intercept_, self.lambda_ = fit.coef.copy(), fit.intercept, fit.penalty
