"""Trans-Lasso."""

from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._estimators.base import TransferRegressor
from cstl._methods import translasso


class TransLasso(TransferRegressor):
    """Trans-Lasso (Li, Cai and Li, 2022): Q-aggregation of target-only and transferred fits.

    With L half the mean squared error, β = Σ_k q_k (w_k + δ_k), where for each set k of sources

        w_k = argmin L_pooled(w) + λ_w ‖w‖₁,   δ_k = argmin L_target(w_k + δ) + λ_δ ‖δ‖₁

    Both are thresholded. The shares q_k come from a third of the target's rows that is set aside.

    Every source needs the target's features. The sources are ranked by the distance of their
    marginal statistics from the target's, and each leading set of them gives one candidate.
    The procedure assumes noise and columns of unit scale, so it works in units of the noise that
    the target's Lasso finds, and of each column's spread. With no source it is that Lasso.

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

    Examples
    --------
    >>> import numpy as np
    >>> from cstl import TransLasso
    >>> rng = np.random.default_rng(0)
    >>> X, X_s = rng.normal(size=(60, 30)), rng.normal(size=(300, 30))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=60)
    >>> y_s = 2 * X_s[:, 0] - X_s[:, 1] + rng.normal(size=300)
    >>> TransLasso().fit(X, y, source=(X_s, y_s)).coef_[:2].round()
    array([ 2., -1.])
    """

    def _fit(self, problem: Problem) -> FittedModel:
        return translasso.fit(self._with_same_columns(problem))
