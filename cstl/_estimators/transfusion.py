"""TransFusion."""

from cstl._core.data.checks import check_flag, check_number
from cstl._core.models.fitted import FittedModel
from cstl._core.problem import Problem
from cstl._estimators.base import TransferRegressor
from cstl._messages import suggesting_keywords
from cstl._methods import transfusion
from cstl._types import Seed


class TransFusion(TransferRegressor):
    """TransFusion (He, Sun and Li, 2024): fit all domains together, then correct on the target.

    Domain k has n_k of all N rows and its own coefficients β_k, where the target is k = 0. First

        (β_0, …, β_K) = argmin Σ_k ‖y_k − X_k β_k‖² / 2N + λ (‖β_0‖₁ + Σ_{k>0} a_k ‖β_k − β_0‖₁)

    with a_k = c √(n_k / N). Their average w = Σ_k (n_k / N) β_k is then corrected by a Lasso of
    the target's residuals y_0 − X_0 w on X_0. Both Lassos are cross-validated.

    Each domain has its own intercept, and the norms weigh each feature by its spread over all
    domains. The response is continuous, and every source needs the target's features.

    Parameters
    ----------
    fusion : float, optional
        The constant c, which the paper's theorems set to 8. By default it is cross-validated
        among 8, 2 and 0.5.
    debias : bool, default=True
        False stops at w, which is the paper's one-step estimator.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0
        Decides the folds.

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    domain_coef_ : ndarray of shape (1 + n_sources, d_t)
        β_0, …, β_K.
    lambda_, fusion_ : float
        The λ and c that were used.
    converged_ : bool

    Examples
    --------
    >>> import numpy as np
    >>> from cstl import TransFusion
    >>> rng = np.random.default_rng(0)
    >>> X, X_s = rng.normal(size=(60, 30)), 3 * rng.normal(size=(300, 30))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=60)
    >>> y_s = 2.1 * X_s[:, 0] - X_s[:, 1] + rng.normal(size=300)
    >>> TransFusion().fit(X, y, source=(X_s, y_s)).coef_[:2].round().tolist()
    [2.0, -1.0]
    """

    @suggesting_keywords
    def __init__(
        self,
        *,
        fusion: float | None = None,
        debias: bool = True,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.fusion = fusion
        self.debias = debias

    def validate_parameters(self) -> None:
        super().validate_parameters()
        check_flag(self.debias, "debias")
        if self.fusion is not None:
            check_number(self.fusion, "fusion", above=0)

    def _fit(self, problem: Problem) -> FittedModel:
        problem = self._with_same_columns(problem)
        return transfusion.fit(problem, fusion=self.fusion, debias=self.debias)
