"""The paper's belief written as a prior. This estimator is this project's own."""

from typing import Any

from numpy.typing import ArrayLike

from cstl._core.data.checks import check_count, check_flag, check_number
from cstl._core.problem import Problem
from cstl._estimators.base import TransferRegressor
from cstl._estimators.mixins import Intervals
from cstl._messages import suggesting_keywords
from cstl._methods import bayesian
from cstl._methods.inference.posterior import SampledModel
from cstl._solvers.sampler.chains import Schedule
from cstl._solvers.sampler.posterior import HEDGE
from cstl._solvers.warming import LATER_KERNELS
from cstl._types import Seed


class BayesianCSTL(Intervals, TransferRegressor):
    """The cross-semantic model: a Dirichlet-process prior for CSTL's belief. Not part of the paper.

    In each domain, the target or a source,

        y ~ N(α + Xβ, σ²),   β_j ~ (1 − π) δ_0 + π (1 − s) N(0, τ²) + π s G,   G ~ DP

    So a coefficient is zero, has a value of its own, or takes one of the few values of G, which
    all domains share. The rate π, the share s and the scale τ are learnt. Nothing is tuned.

    Parameters
    ----------
    n_chains : int, default=4
    n_sweeps : int, default=400
        The length of each chain, of which the first quarter is discarded.
    max_sweeps : int, default=12800
        The length is doubled up to this while the chains disagree. Chains that are far apart
        on nearly collinear columns would not meet, and stop at once with a warning.
    hedge : float, default=0.75
        The largest share of the target's Lasso in ``coef_``, which insures against a prior that
        does not suit the data. The share is near 0 when the posterior is narrow beside its
        distance from the Lasso, and near `hedge` when it is wide. With 0, ``coef_`` is the
        posterior mean.
    standardize : bool, default=False
        Compare coefficients after scaling each domain's columns and response to unit variance.
    n_jobs : int, optional
        Threads. -1 is one for each core. The numbers do not depend on it.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0

    Attributes
    ----------
    coef_, posterior_mean_ : ndarray of shape (d_t,)
    source_coef_ : ndarray of shape (d_s,)
        The posterior mean. A list or dict of sources gives a list or dict of these, as for every
        `source_` attribute.
    intercept_, source_intercept_ : float
    inclusion_probability_, source_inclusion_probability_ : ndarray of shapes (d_t,) and (d_s,)
        The probability that each coefficient is not zero.
    noise_ : float
        The standard deviation of the target's noise.
    signals_located_ : bool
        False if the rows are too few to tell which columns matter. The intervals are then wide.
    r_hat_ : float
        The largest split-R̂ over the target's noise variance and fitted values.
    n_sweeps_ : int
    converged_ : bool
        False, with a ConvergenceWarning, if ``r_hat_`` exceeds 1.1.

    Examples
    --------
    >>> import numpy as np
    >>> from cstl import BayesianCSTL
    >>> rng = np.random.default_rng(0)
    >>> X, X_s = rng.normal(size=(60, 30)), rng.normal(size=(300, 40))
    >>> y = 2 * X[:, 0] - X[:, 1] + rng.normal(size=60)
    >>> y_s = 2 * X_s[:, 7] - X_s[:, 20] + rng.normal(size=300)
    >>> model = BayesianCSTL().fit(X, y, source=(X_s, y_s))
    >>> np.flatnonzero(model.inclusion_probability_ > 0.9)
    array([0, 1])
    >>> model.credible_interval().shape
    (30, 2)
    """

    _model: SampledModel
    _later_kernels = LATER_KERNELS["bayesian_cstl"]

    @suggesting_keywords
    def __init__(
        self,
        *,
        n_chains: int = bayesian.SCHEDULE.n_chains,
        n_sweeps: int = bayesian.SCHEDULE.n_sweeps,
        max_sweeps: int = bayesian.SCHEDULE.max_sweeps,
        hedge: float = HEDGE,
        standardize: bool = False,
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.n_chains = n_chains
        self.n_sweeps = n_sweeps
        self.max_sweeps = max_sweeps
        self.hedge = hedge
        self.standardize = standardize
        self.n_jobs = n_jobs

    def validate_parameters(self) -> None:
        super().validate_parameters()
        check_flag(self.standardize, "standardize")
        check_count(self.n_chains, "n_chains", 2)
        check_count(self.n_sweeps, "n_sweeps", 16)
        check_count(self.max_sweeps, "max_sweeps", 16)
        if check_number(self.hedge, "hedge") > 1:
            raise ValueError(f"hedge must be at most 1, but is {self.hedge!r}.")

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the target's response for the rows of X, of shape (n, d_t).

        With ``return_std``, also return the standard deviation of each new response, noise
        included.
        """
        predicted = self._predicted(X, with_std=return_std)
        return (predicted.eta, predicted.std) if return_std else predicted.eta

    def _fit(self, problem: Problem) -> SampledModel:
        schedule = Schedule(self.n_chains, self.n_sweeps, self.max_sweeps)
        return bayesian.fit(problem, schedule, hedge=self.hedge, standardize=self.standardize)
