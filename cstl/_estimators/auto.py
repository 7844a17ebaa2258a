"""The estimator for domains whose relation is unknown. It is this project's own."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from cstl._auto.aligned import AlignedModel
from cstl._auto.calibrated import CalibratedModel
from cstl._auto.candidate import Candidate, sparse_weight
from cstl._auto.cross_semantic import CrossSemanticModel, has_one_unit
from cstl._data.dataset import Dataset
from cstl._data.domain import own_units
from cstl._data.sources import Sources
from cstl._estimators.general import FamilyRegressor
from cstl._estimators.uncertain import Draws, PosteriorRegressor
from cstl._families import family_named
from cstl._matching.column_map import match_table
from cstl._matching.mapping import column_maps
from cstl._matching.told import check_match
from cstl._types import Seed

_LEAST_ROWS = 10  # with fewer, validation cannot speak for the sparse model


class AutoTransfer(FamilyRegressor, PosteriorRegressor):
    """Transfer from any sources, with nothing to scale or tune. Not part of the paper.

    It averages two Bayesian models by how well each predicts target rows that it has not seen.
    In the *aligned* one, effects are many, and columns of the same name act alike. Unnamed
    columns of equal number are matched by position. In the *cross-semantic* one, effects are few
    and may equal those of any source column. Each can ignore a source that does not help.

    Parameters
    ----------
    family : {"gaussian", "binomial", "poisson"}, default="gaussian"
        Counts may be overdispersed. For class labels, see :class:`TransferClassifier`.
    source_family : str, optional
        That of all sources, if it is not the target's.
    match : {"auto", "names"}, dict or DataFrame, default="auto"
        "auto" learns which columns are the same, and in what units. "names" goes by exact names.
        In ``{"education": "educ"}`` the given pairs are certain and the rest is learnt. None
        forbids a match, a list gives several columns, and a dict of such dicts goes by source.
        An edited ``matches_`` serves too.
    n_jobs : int, optional
        Threads. -1 is one for each core. The numbers do not depend on it.
    fit_intercept : bool, default=True
    random_state : int, RandomState, Generator or None, default=0

    Attributes
    ----------
    coef_ : ndarray of shape (d_t,)
    intercept_ : float
    matches_ : DataFrame
        ``source``, ``target_column``, ``source_column``, ``probability``, ``scale`` and ``shift``,
        where target ≈ scale · source + shift.
    weights_ : dict
        The weights of the ``"aligned"`` and the ``"cross_semantic"`` model, which sum to 1.
    source_contribution_ : float, or a list or dict of them
        The share of the fitted signal that each source supplied. The rest is the target's own.
    source_coef_ : ndarray of shape (d_s,), or a list or dict of them
        By the cross-semantic model, or by each source's Lasso if that model has no weight.
    inclusion_probability_ : ndarray of shape (d_t,)
        That a coefficient is not zero. In the aligned model none is.
    noise_ : float
        The standard deviation of the target's noise. For counts, the root of the dispersion.
    converged_ : bool
    """

    def __init__(
        self,
        *,
        family: str = "gaussian",
        source_family: str | None = None,
        match: Any = "auto",
        n_jobs: int | None = None,
        fit_intercept: bool = True,
        random_state: Seed = 0,
    ) -> None:
        super().__init__(fit_intercept=fit_intercept, random_state=random_state)
        self.family = family
        self.source_family = source_family
        self.match = match
        self.n_jobs = n_jobs

    def validate_parameters(self) -> None:
        super().validate_parameters()
        check_match(self.match)

    def predict(
        self, X: ArrayLike, return_std: bool = False, *, exposure: ArrayLike | None = None
    ) -> Any:
        """Predict the mean response: a probability, or a count for an exposure, by default 1.

        With ``return_std``, also return the standard deviation of each new response, noise
        included.
        """
        rows, family = self._check_rows(X), family_named(self.family)
        eta = self._eta(rows, exposure)
        if not return_std:
            return family.mean(eta)
        slope, doubt = family.variance(eta), self._variance_along(rows) + self._level_variance
        # Doubt about a probability adds nothing to the spread of a yes or no.
        return family.mean(eta), np.sqrt(
            slope * (self.noise_**2 + family.has_dispersion * slope * doubt)
        )

    def _fit(self, target: Dataset, sources: Sources, seed: int) -> None:
        datasets, plain = [target, *sources], own_units(target, self.fit_intercept)
        maps = column_maps(target, sources, self.match, self.fit_intercept)
        self.matches_ = match_table(sources.names, maps)
        can_learn = not target.likelihood.is_empty(target.y)
        standardize = not (can_learn and has_one_unit(datasets, self.fit_intercept))
        starts = self._starts(datasets, standardize, seed)
        theta = np.concatenate([[], *(start.coef for start in starts[1:])])
        self._linked_draws = sparse.csr_array((1, target.d + theta.size))

        weight, fits = 0.0, []
        if can_learn:
            kind = CalibratedModel if target.likelihood.family.has_classes else AlignedModel
            aligned = kind(target, sources, maps, self.fit_intercept, seed, self.n_jobs)
            if target.n >= _LEAST_ROWS:
                lasso = self._lasso(target, seed).least_error
                linked = CrossSemanticModel(
                    starts, lasso.penalty, self.fit_intercept, seed, self.n_jobs
                )
                trials = aligned.trial(), linked.trial()
                weight = sparse_weight(*trials, int(np.count_nonzero(lasso.coef)), target.n)
            if weight > 0:
                candidate, posterior = linked.fit(weight, self._only_predicts)
                weight = 0.0 if posterior.trouble and weight < 1 else weight
            if weight < 1:
                fits.append((1 - weight, aligned.fit(self._only_predicts)))
            if weight > 0:
                fits.append((weight, candidate))
                theta, self._linked_draws = linked.source_coefs(posterior), posterior.coefs
                self._require(not posterior.trouble, f"{posterior.trouble}")
        else:
            zeros = np.zeros(target.d)
            level, unused = plain.intercept(zeros), np.zeros(len(starts) - 1)
            fits.append((1.0, Candidate(zeros, level, zeros[None], 0.0, zeros, unused)))

        def averaged(field: str) -> np.ndarray:
            return np.sum([share * getattr(fit, field) for share, fit in fits], axis=0)

        self.weights_ = {"aligned": 1 - weight, "cross_semantic": weight}
        self.coef_, self.inclusion_probability_ = averaged("coef"), averaged("inclusion")
        self.intercept_ = float(averaged("intercept"))
        self.noise_ = float(np.sqrt(averaged("variance")))
        self.source_contribution_ = sources.shaped(averaged("contributions").tolist(), 0.0)
        self._describe_sources(target, sources, [start.domain for start in starts], theta)
        self._mixture = [Draws(fit.draws, share) for share, fit in fits]
        curvature = target.likelihood.curvatures(target.X @ self.coef_ + self.intercept_) + 1e-300
        self._linked_weight = weight
        self._x_mean = self.fit_intercept * (curvature @ target.X) / curvature.sum()
        self._level_variance = self.fit_intercept * self.noise_**2 / curvature.sum()
