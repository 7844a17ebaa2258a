"""The aligned model: columns of the same name act alike."""

from dataclasses import replace

import numpy as np

from cstl._auto.candidate import Candidate, Trial
from cstl._data.dataset import Dataset
from cstl._data.domain import own_units
from cstl._data.sources import Sources
from cstl._dense.posterior import DensePosterior
from cstl._dense.prior import make_prior
from cstl._dense.summary import summarise
from cstl._types import Floats

_DRAWN_CELLS = 2**19


class AlignedModel:
    def __init__(self, target: Dataset, sources: Sources, fit_intercept: bool, seed: int) -> None:
        plain = own_units(target, fit_intercept)
        self._prior = make_prior(plain, summarise(target, sources, fit_intercept, seed))
        self._domain = replace(plain, x_factor=self._prior.x_factor, y_unit=plain.y_spread)
        self._X = self._domain.columns(np.arange(target.d))
        self._X[:, plain.spread == 0] = 0.0
        self._posterior = DensePosterior(self._X, self._domain.response, self._prior, fit_intercept)
        self._seed, self._n_sources = seed, len(sources.members)

    def trial(self) -> Trial:
        residuals, degrees = self._posterior.leave_one_out()
        loss = float(np.mean(residuals**2)) * self._domain.y_unit**2
        return Trial(loss, degrees, self._posterior.alike * self._prior.mean.any())

    def fit(self) -> Candidate:
        domain, posterior = self._domain, self._posterior
        count = int(np.clip(_DRAWN_CELLS // domain.d, 200, 2000))
        draws = posterior.sample(count, np.random.default_rng(self._seed))
        return Candidate(
            domain.to_data_units(posterior.coef),
            draws * domain.to_data_units(np.ones(domain.d)),
            posterior.variance * domain.y_unit**2,
            (domain.x_factor > 0).astype(float),
            self._contributions(),
        )

    def _contributions(self) -> Floats:
        """The fit's share that is borrowed, split by regressing it on each source's own fit."""
        fitted, borrowed = self._X @ self._posterior.coef, self._X @ self._posterior.borrowed
        own_fits = self._X @ self._prior.source_coefs.T
        if not own_fits.any() or fitted @ borrowed <= 0:
            return np.zeros(self._n_sources)
        parts = np.maximum(np.linalg.lstsq(own_fits, borrowed)[0] * (borrowed @ own_fits), 0.0)
        return min(fitted @ borrowed / (fitted @ fitted), 1.0) * parts / (parts.sum() or 1.0)
