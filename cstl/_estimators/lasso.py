"""The target-only baseline."""

from typing import Any

from cstl._core.models.model import Model
from cstl._core.problem import Problem
from cstl._estimators.any_family import FamilyRegressor
from cstl._messages import suggesting_keywords
from cstl._methods import target_lasso
from cstl._types import Seed


class TargetLasso(FamilyRegressor):
    """The Lasso on the target alone, tuned by 10-fold cross-validation as in glmnet.

    With s_j the standard deviation of column j, it minimises

        deviance(y, α + Xβ) / 2n + λ Σ_j s_j |β_j|

    It accepts sources like every estimator here, and ignores them.

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson", "gamma", "tweedie", "cox"}, default="gaussian"
    unpenalized : sequence of names or positions, optional
        Columns of the target, such as a treatment, that have no penalty.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0
        Decides the folds.

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    lambda_ : float
        The penalty with the least error, for half the mean deviance on standardised columns.
    converged_ : bool

    Examples
    --------
    >>> import numpy as np
    >>> from cstl import TargetLasso
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(60, 30))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=60)
    >>> TargetLasso().fit(X, y).coef_[:2].round()
    array([ 2., -1.])
    """

    _keeps_sparse = True

    @suggesting_keywords
    def __init__(
        self,
        *,
        family: str = "gaussian",
        unpenalized: Any = None,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.family = family
        self.unpenalized = unpenalized

    def _fit(self, problem: Problem) -> Model:
        return target_lasso.fit(problem)
