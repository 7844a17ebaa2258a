"""The pretrained Lasso."""

from collections.abc import Sequence

import numpy as np

from cstl._core.data.checks import check_flag
from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._estimators.base import TransferRegressor
from cstl._messages import suggesting_keywords
from cstl._methods import pretrained
from cstl._types import Seed


class PretrainedLasso(TransferRegressor):
    """The pretrained Lasso (Craig and others, 2025): a Lasso of all domains guides the target's.

    The overall Lasso w is fitted to all rows, with an intercept for each domain, at the largest
    penalty within one standard error of the best. Then β = (1 − α) w + δ, where

        δ = argmin ‖y − (1 − α) z − X δ‖² / 2n + λ Σ_j f_j |δ_j|

    on the target's rows. Here z is the overall Lasso's prediction of each row from the other folds.
    The factor f_j is 1 where w_j ≠ 0, and 1 / α elsewhere. So α = 0 only adjusts the overall model,
    and α = 1 is the target's own Lasso. Cross-validation chooses λ and α.

    The response is continuous, and every source needs the target's features.

    Parameters
    ----------
    alphas : sequence of float, default=(0, 0.25, 0.5, 0.75, 1)
    common_alpha : bool, default=True
        As in the authors' package, each domain gets such a fit, and α is the best for all their
        rows together. With False it is the best for the target, which is quicker but varies more.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0
        Decides the folds.

    Attributes
    ----------
    coef_, overall_coef_ : ndarray of shape (d_t,)
        β and w.
    intercept_ : float
    alpha_, lambda_ : float
    converged_ : bool

    Examples
    --------
    >>> import numpy as np
    >>> from cstl import PretrainedLasso
    >>> rng = np.random.default_rng(0)
    >>> X, X_s = rng.normal(size=(60, 30)), rng.normal(size=(300, 30))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=60)
    >>> y_s = 2 * X_s[:, 0] - X_s[:, 1] + rng.normal(size=300)
    >>> PretrainedLasso().fit(X, y, source=(X_s, y_s)).coef_[:2].round().tolist()
    [2.0, -1.0]
    """

    @suggesting_keywords
    def __init__(
        self,
        *,
        alphas: Sequence[float] = (0.0, 0.25, 0.5, 0.75, 1.0),
        common_alpha: bool = True,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.alphas = alphas
        self.common_alpha = common_alpha

    def validate_parameters(self) -> None:
        super().validate_parameters()
        check_flag(self.common_alpha, "common_alpha")
        alphas = np.asarray(self.alphas)
        is_numeric = alphas.ndim == 1 and alphas.size and alphas.dtype.kind in "iuf"
        if not is_numeric or not ((alphas >= 0) & (alphas <= 1)).all():
            raise ValueError(f"alphas must list numbers between 0 and 1, not {self.alphas!r}.")

    def _fit(self, problem: Problem) -> FittedModel:
        problem = self._with_same_columns(problem)
        return pretrained.fit(problem, alphas=self.alphas, common_alpha=self.common_alpha)
