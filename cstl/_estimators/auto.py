"""The estimator for domains whose relation is unknown. It is this project's own."""

import numpy as np
from scipy import sparse

from cstl._auto.aligned import AlignedModel
from cstl._auto.candidate import Candidate, sparse_weight
from cstl._auto.linked import SampledModel, has_one_unit
from cstl._data.dataset import Dataset
from cstl._data.domain import own_units
from cstl._data.sources import Sources
from cstl._estimators.uncertain import Draws, PosteriorRegressor

_LEAST_ROWS = 10  # with fewer, validation cannot speak for the sparse model


class AutoTransfer(PosteriorRegressor):
    """Transfer from any sources, with nothing to scale or tune. Not part of the paper.

    It averages two Bayesian models by how well each predicts target rows that it has not seen.
    In the *aligned* one, effects are many, and columns of the same name act alike. Unnamed
    columns of equal number are matched by position. In the *cross-semantic* one, effects are few
    and may equal those of any source column. Each can ignore a source that does not help.

    Parameters
    ----------
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    weights_ : dict
        The weights of the ``"aligned"`` and the ``"cross_semantic"`` model, which sum to 1.
    source_contribution_ : float, or a list or dict of them
        The share of the fitted signal that each source supplied. The rest is the target's own.
    source_coef_ : ndarray of shape (d_s,), or a list or dict of them
        By the cross-semantic model, or by each source's Lasso if that model has no weight.
    inclusion_probability_ : ndarray of shape (d_t,)
        That a coefficient is not zero. In the aligned model none is.
    noise_ : float
        The standard deviation of the target's noise.
    converged_ : bool
    """

    def _fit(self, target: Dataset, sources: Sources, seed: int) -> None:
        datasets, plain = [target, *sources], own_units(target, self.fit_intercept)
        can_learn = plain.y_spread > 0
        standardize = not (can_learn and has_one_unit(datasets, self.fit_intercept))
        starts = self._starts(datasets, standardize, seed)
        theta = np.concatenate([[], *(start.coef for start in starts[1:])])
        self._linked_draws = sparse.csr_array((1, target.d + theta.size))

        weight, fits = 0.0, []
        if can_learn:
            aligned = AlignedModel(target, sources, self.fit_intercept, seed)
            if target.n >= _LEAST_ROWS:
                lasso = self._lasso(target, seed).least_error
                linked = SampledModel(starts, lasso.penalty, self.fit_intercept, seed)
                trials = aligned.trial(), linked.trial()
                weight = sparse_weight(*trials, int(np.count_nonzero(lasso.coef)), target.n)
            if weight > 0:
                candidate, posterior = linked.fit(weight)
                weight = 0.0 if posterior.trouble and weight < 1 else weight
            if weight < 1:
                fits.append((1 - weight, aligned.fit()))
            if weight > 0:
                fits.append((weight, candidate))
                theta, self._linked_draws = posterior.theta_mean, posterior.coefs
                self._require(not posterior.trouble, f"{posterior.trouble}")
        else:
            zeros = np.zeros(target.d)
            fits.append((1.0, Candidate(zeros, zeros[None], 0.0, zeros, np.zeros(len(starts) - 1))))

        def averaged(field: str) -> np.ndarray:
            return np.sum([share * getattr(fit, field) for share, fit in fits], axis=0)

        self.weights_ = {"aligned": 1 - weight, "cross_semantic": weight}
        self.coef_, self.inclusion_probability_ = averaged("coef"), averaged("inclusion")
        self.intercept_ = plain.intercept(self.coef_)
        self.noise_ = float(np.sqrt(averaged("variance")))
        self.source_contribution_ = sources.shaped(averaged("contributions").tolist(), 0.0)
        self._describe_sources(target, sources, [start.domain for start in starts], theta)
        self._mixture = [Draws(fit.draws, share) for share, fit in fits]
        self._linked_weight, self._x_mean = weight, plain.x_offset
        self._response_variance = self.noise_**2 * (1 + self.fit_intercept / target.n)
