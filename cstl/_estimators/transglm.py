"""Trans-GLM."""

from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._estimators.any_family import FamilyRegressor
from cstl._messages import suggesting_keywords
from cstl._methods import transglm
from cstl._types import Seed


class TransGLM(FamilyRegressor):
    """Trans-GLM (Tian and Feng, 2023): detect useful sources, pool with them, then debias.

    With L half the mean deviance, β = w + δ, where

        w = argmin L_pooled(w) + λ_w ‖w‖₁,   δ = argmin L_target(w + δ) + λ_δ ‖δ‖₁

    Both penalties are cross-validated. Every source needs the target's features, and is pooled
    only if that does not clearly raise the target's held-out error. In that comparison the pooled
    paths end soon after their least error, and are followed further if the decision is close.

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson"}, default="gaussian"
    n_jobs : int, optional
        Threads. -1 is one for each core. The numbers do not depend on it.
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

    Examples
    --------
    >>> import numpy as np
    >>> from cstl import TransGLM
    >>> rng = np.random.default_rng(0)
    >>> X, X_s = rng.normal(size=(60, 30)), rng.normal(size=(300, 30))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=60)
    >>> y_s = 2 * X_s[:, 0] - X_s[:, 1] + rng.normal(size=300)
    >>> sources = {"alike": (X_s, y_s), "opposed": (X_s, -y_s)}
    >>> kept = TransGLM().fit(X, y, source=sources).source_kept_
    >>> [name for name in sources if kept[name]]
    ['alike']
    """

    refused_families = transglm.REFUSED_FAMILIES

    @suggesting_keywords
    def __init__(
        self,
        *,
        family: str = "gaussian",
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.family = family
        self.n_jobs = n_jobs

    def _fit(self, problem: Problem) -> FittedModel:
        return transglm.fit(self._with_same_columns(problem))
