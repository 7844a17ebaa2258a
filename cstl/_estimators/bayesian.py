"""The paper's belief written as a prior. This estimator is this project's own."""

from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import sparse
from sklearn.utils.validation import check_is_fitted

from cstl._bayes.chains import R_HAT_LIMIT, Posterior, sample_posterior
from cstl._data.checks import check_count, check_number
from cstl._estimators.base import Data
from cstl._estimators.linked import LinkedRegressor, Start
from cstl._types import Floats, Seed

_BLOCK = 1024  # rows or columns made dense at once


class BayesianCSTL(LinkedRegressor):
    """Cross-semantic transfer with a Dirichlet-process prior. Not part of the paper.

    Each coefficient of either domain is zero, has a value of its own, or takes one of a few
    values that the domains share. There is no penalty to tune.

    Parameters
    ----------
    n_chains : int, default=4
    n_sweeps : int, default=400
        The length of each chain, of which the first quarter is discarded.
    max_sweeps : int, default=12800
        The length is doubled up to this while the chains disagree.
    hedge : float, default=0.75
        The largest share of the target's Lasso in ``coef_``, which insures against a prior that
        does not suit the data. The share is near 0 when the posterior is narrow beside its
        distance from the Lasso, and near `hedge` when it is wide. With 0, ``coef_`` is the
        posterior mean.
    standardize : bool, default=False
        Compare coefficients after scaling each domain's columns and response to unit variance.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0

    Attributes
    ----------
    coef_, posterior_mean_ : ndarray of shape (d_t,)
    source_coef_ : ndarray of shape (d_s,)
        The posterior mean.
    intercept_, source_intercept_ : float
    inclusion_probability_, source_inclusion_probability_ : ndarray of shapes (d_t,) and (d_s,)
        The probability that each coefficient is not zero.
    noise_ : float
        The standard deviation of the target's noise.
    r_hat_ : float
        The largest split-R̂ over the target's noise variance and fitted values.
    n_sweeps_ : int
    converged_ : bool
        False, with a ConvergenceWarning, if ``r_hat_`` exceeds 1.1.
    """

    def __init__(
        self,
        *,
        n_chains: int = 4,
        n_sweeps: int = 400,
        max_sweeps: int = 12_800,
        hedge: float = 0.75,
        standardize: bool = False,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.n_chains = n_chains
        self.n_sweeps = n_sweeps
        self.max_sweeps = max_sweeps
        self.hedge = hedge
        self.standardize = standardize

    def predict(self, X: ArrayLike, return_std: bool = False) -> Any:
        """Predict the target's response for the rows of X, of shape (n, d_t).

        With ``return_std``, also return the standard deviation of each new response, noise
        included.
        """
        rows = self._check_rows(X)
        mean = rows @ self.coef_ + self.intercept_
        if not return_std:
            return mean
        blocks = np.array_split(rows - self._x_mean, 1 + len(rows) // _BLOCK)
        spread = np.concatenate([(self._beta_draws @ block.T).var(axis=0) for block in blocks])
        return mean, np.sqrt(spread + self._response_variance)

    def credible_interval(self, level: float = 0.95) -> Floats:
        """Equal-tailed posterior intervals of the target's coefficients, of shape (d_t, 2)."""
        check_is_fitted(self, "coef_")
        if check_number(level, "level", above=0) >= 1:
            raise ValueError(f"level must be below 1, but is {level!r}.")
        tails = [(1 - level) / 2, (1 + level) / 2]
        interval = np.zeros((self.coef_.size, 2))
        seen = np.flatnonzero(self.inclusion_probability_)
        for block in np.array_split(seen, 1 + seen.size // _BLOCK):
            interval[block] = np.quantile(self._beta_draws[:, block].toarray(), tails, axis=0).T
        return interval

    def equality_probability(self) -> sparse.csr_array:
        """The probability that each target and source coefficient are equal and not zero.

        Returns a sparse array of shape (d_t, d_s).
        """
        check_is_fitted(self, "coef_")
        draws = self._draws.tocoo()
        # Values are redrawn in every sweep, so each marks one group of one draw.
        group, values = pd.factorize(draws.data)
        shape = values.size, draws.shape[1]
        members = sparse.csc_array((np.ones(group.size), (group, draws.col)), shape=shape)
        together = members[:, : self.coef_.size].T @ members[:, self.coef_.size :]
        return sparse.csr_array(together / draws.shape[0])

    def links(self, min_probability: float = 0.5) -> pd.DataFrame:
        """One row for each target and source feature that probably share a non-zero value.

        The columns are ``target``, ``source``, ``probability``, ``target_coef`` and
        ``source_coef``.
        """
        equal = self.equality_probability().tocoo()
        pairs = pd.DataFrame({"target": equal.row, "source": equal.col, "probability": equal.data})
        likely = pairs[equal.data >= check_number(min_probability, "min_probability")]
        return self._link_table(likely.sort_values(["target", "source"]))

    def validate_parameters(self) -> None:
        super().validate_parameters()
        check_count(self.n_chains, "n_chains", 2)
        check_count(self.n_sweeps, "n_sweeps", 16)
        check_count(self.max_sweeps, "max_sweeps", 16)
        if check_number(self.hedge, "hedge") > 1:
            raise ValueError(f"hedge must be at most 1, but is {self.hedge!r}.")

    def _fit(self, target: Data, source: Data | None, seed: int) -> None:
        start_t, start_s = self._starts(target, source, seed)
        domain = start_t.domain
        posterior = self._sample(start_t, start_s, seed)
        self._draws, self.r_hat_, self.n_sweeps_ = (
            posterior.coefs,
            posterior.r_hat,
            posterior.n_sweeps,
        )
        n_draws, width = self._draws.shape
        self.inclusion_probability_, self.source_inclusion_probability_ = np.split(
            np.bincount(self._draws.indices, minlength=width) / n_draws, [domain.d]
        )
        beta, theta = np.split(self._draws.mean(axis=0), [domain.d])
        self.posterior_mean_ = domain.to_data_units(beta)
        beta_draws = self._draws[:, : domain.d]
        beta = beta + self._lasso_share(start_t, beta, beta_draws) * (start_t.coef - beta)
        self._set_coefficients(domain, start_s.domain, beta, theta)

        self._beta_draws = sparse.csc_array(beta_draws * domain.to_data_units(np.ones(domain.d)))
        self._x_mean = domain.x_offset
        self.noise_ = float(np.sqrt(posterior.variance.mean()) * domain.y_unit)
        self._response_variance = self.noise_**2 * (1 + self.fit_intercept / domain.n)
        self._require(
            self.r_hat_ <= R_HAT_LIMIT,
            f"The chains disagree after {self.n_sweeps_} sweeps: R-hat is {self.r_hat_:.2f}, "
            f"above {R_HAT_LIMIT}. Raise max_sweeps.",
        )

    def _sample(self, target: Start, source: Start, seed: int) -> Posterior:
        """A domain with a constant response has no non-zero coefficient, and is left out."""
        width = target.domain.d + source.domain.d
        if not target.domain.response.any():
            return Posterior(np.zeros(1), sparse.csr_array((1, width)), 1.0, 0)
        starts = [target, source] if source.domain.response.any() else [target]
        posterior = sample_posterior(
            [start.domain for start in starts],
            [start.coef for start in starts],
            [start.noise for start in starts],
            fit_intercept=self.fit_intercept,
            n_chains=self.n_chains,
            n_sweeps=self.n_sweeps,
            max_sweeps=self.max_sweeps,
            seed=seed,
        )
        posterior.coefs.resize(posterior.variance.size, width)
        return posterior

    def _lasso_share(self, start: Start, mean: Floats, draws: sparse.csr_array) -> float:
        """Large only where the posterior promises little gain beside its own uncertainty."""
        weights = start.domain.spread**2
        risk = max(weights @ (draws.power(2).mean(axis=0) - mean**2), 0.0)
        distance = weights @ (start.coef - mean) ** 2
        return self.hedge * float(risk / np.hypot(risk, distance)) ** 2 if risk > 0 else 0.0
