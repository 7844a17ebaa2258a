"""The paper's estimator."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd
from sklearn.utils.validation import check_is_fitted

from cstl._core.data.checks import check_count, check_flag, check_grid, check_number
from cstl._core.problem import Problem
from cstl._estimators.any_family import FamilyRegressor
from cstl._estimators.mixins import Links
from cstl._messages import suggesting_keywords
from cstl._methods import cstl
from cstl._solvers.fusion.weights import SCAD_SHAPE
from cstl._solvers.warming import LATER_KERNELS
from cstl._types import Seed

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class CSTL(Links, FamilyRegressor):
    """Cross-Semantic Transfer Learning (Jiang, Jiang and Jin): Algorithm 1, tuned by BIC.

    Over the target's coefficients β and the source's θ, it minimises

        ‖y − Xβ‖² / n_t + ‖y_s − X_s θ‖² / n_s + λ0 Σ_j w_j |β_j| + λ1 Σ_jl w_jl |β_j − θ_l|

    The weights are SCAD derivatives at each domain's own Lasso: see `scad_weights`. Each further
    source adds its own loss, and its coefficients are paired with the target's. All designs are
    first divided by the median standard deviation of the target's columns, so that the unit of X
    does not matter. The penalties refer to that scale.

    Parameters
    ----------
    lambda0, lambda1 : float or sequence of floats, optional
        The sparsity and the fusion penalty: fixed, or a grid for BIC to choose from.
    lambda0_factors, lambda1_factors : sequence of floats
        The grid of a penalty that is not given, in multiples of
        ``u = sigma * sqrt(log(d) / n_t)``, with sigma estimated by the target's Lasso.
    a : float, default=3.7
        The SCAD shape, above 2.
    noise_variable : bool or "auto", default="auto"
        Add one target coefficient fixed at zero, so that the source stays sparse when the
        target is not. "auto" adds it when the initial target estimate has no zero.
    standardize : bool, default=False
        Compare coefficients after scaling each domain's columns and response to unit variance.
    max_iter : int, default=10000
        The most rounds of the solver at one grid point.
    family : {"gaussian", "binomial", "poisson", "gamma", "cox"}, default="gaussian"
        The loss of each domain is its mean deviance.
    source_family : str, optional
        That of all sources, if it is not the target's.
    unpenalized : sequence of names or positions, optional
        Columns of the target, such as a treatment, that are neither shrunk nor fused.
    n_jobs : int, optional
        Threads. -1 is one for each core. The numbers do not depend on it.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0
        Decides the folds of the initial Lasso fits.

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    source_coef_ : ndarray of shape (d_s,)
        A list or dict of sources gives a list or dict of these, as for every `source_` attribute.
    intercept_, source_intercept_ : float
    lambda0_, lambda1_ : float
        The chosen penalties. Among equal fits, the largest. If most of the coefficients that
        started at zero leave it as one group, the choice counts each of them in the BIC,
        unless ``lambda0`` is given.
    lambda0_grid_, lambda1_grid_ : ndarray
        The values tried, in decreasing order.
    bic_ : ndarray of shape (len(lambda0_grid_), len(lambda1_grid_))
        Infinite where a fit interpolates, saturates or separates, and at each smaller lambda0.
    rank_ : tuple of floats
        Of several fits, each on some of the values of lambda1, the one with the least rank is
        the fit on all of those values. Use it to share a large grid among machines.
    groups_, source_groups_ : ndarray of shapes (d_t,) and (d_s,)
        Fused coefficients share a label. The label 0 marks those that are zero.
    n_iter_ : int
        The solver's rounds over the whole grid.
    converged_ : bool
        Whether every fit on the grid was certified optimal.

    Examples
    --------
    >>> import numpy as np
    >>> from cstl import CSTL
    >>> rng = np.random.default_rng(0)
    >>> X, X_s = rng.normal(size=(60, 30)), rng.normal(size=(300, 40))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=60)
    >>> y_s = 2 * X_s[:, 7] - X_s[:, 20] + rng.normal(size=300)
    >>> model = CSTL().fit(X, y, source=(X_s, y_s))
    >>> model.links()[["target", "source"]]
      target source
    0     x0     x7
    1     x1    x20
    """

    _model: cstl.FusedModel
    _keeps_sparse = True
    refused_families = cstl.REFUSED_FAMILIES
    _later_kernels = LATER_KERNELS["cstl"]

    @suggesting_keywords
    def __init__(
        self,
        lambda0: float | Sequence[float] | None = None,
        lambda1: float | Sequence[float] | None = None,
        *,
        lambda0_factors: Sequence[float] = (0.5, 1.0, 2.0, 4.0),
        lambda1_factors: Sequence[float] = (0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8),
        a: float = SCAD_SHAPE,
        noise_variable: bool | str = "auto",
        standardize: bool = False,
        max_iter: int = cstl.MAX_ROUNDS,
        family: str = "gaussian",
        source_family: str | None = None,
        unpenalized: Any = None,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.lambda0 = lambda0
        self.lambda1 = lambda1
        self.lambda0_factors = lambda0_factors
        self.lambda1_factors = lambda1_factors
        self.a = a
        self.noise_variable = noise_variable
        self.standardize = standardize
        self.max_iter = max_iter
        self.family = family
        self.source_family = source_family
        self.unpenalized = unpenalized
        self.n_jobs = n_jobs

    def links(self) -> pd.DataFrame:
        """One row for each target and source feature that share a non-zero coefficient.

        The columns are ``target``, ``group``, ``source``, ``target_coef`` and ``source_coef``.
        With a list or dict of sources, ``source_name`` holds the position or key.
        """
        check_is_fitted(self, "coef_")
        return self._model.links()

    def plot_bic(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the BIC over the grid, and mark the chosen penalties."""
        from cstl._estimators.plots import plot_bic

        check_is_fitted(self, "coef_")
        details = self._model.details
        chosen = details["lambda0"], details["lambda1"]
        return plot_bic(
            details["bic"], details["lambda0_grid"], details["lambda1_grid"], chosen, ax
        )

    def validate_parameters(self) -> None:
        super().validate_parameters()
        for name in ("lambda0", "lambda1"):
            check_grid(getattr(self, f"{name}_factors"), f"{name}_factors")
            if getattr(self, name) is not None:
                check_grid(getattr(self, name), name)
        check_flag(self.standardize, "standardize")
        check_number(self.a, "a", above=2)
        check_count(self.max_iter, "max_iter", 1)
        if self.noise_variable not in (True, False, "auto"):
            raise ValueError(
                f"noise_variable must be True, False or 'auto', but is {self.noise_variable!r}."
            )

    def _fit(self, problem: Problem) -> cstl.FusedModel:
        lambda0, lambda1 = (
            cstl.PenaltyGrid(check_grid(factors if given is None else given, name), given is None)
            for name, given, factors in (
                ("lambda0", self.lambda0, self.lambda0_factors),
                ("lambda1", self.lambda1, self.lambda1_factors),
            )
        )
        return cstl.fit(
            problem,
            (lambda0, lambda1),
            a=self.a,
            noise_variable=self.noise_variable,
            standardize=self.standardize,
            max_rounds=self.max_iter,
        )
