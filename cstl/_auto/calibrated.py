"""The aligned model of a binary response, rescaled by how it predicts rows that are left out.

Separable rows say little about a coefficient's size, and on wide data a dense fit can rank new
rows well while its probabilities stay near a half. Then the sources' cruder fit would outvote it.
"""

import numpy as np
from scipy.special import softmax

from cstl._auto.aligned import AlignedModel
from cstl._auto.candidate import Candidate, Trial, held_out_misfit
from cstl._data.dataset import Dataset
from cstl._data.sources import Sources
from cstl._matching.column_map import ColumnMap

_STEPS = np.linspace(-2, 2, 9)
_STRETCH = 0.25  # the prior standard deviation of the log of the model's own factor
_UNDERRATED = 0.05  # the prior probability that the target's own dense fit must be added...
_SPREADS = (0.5, 1.0, 2.0, 4.0)  # ...with one of these spreads in held-out log odds


class CalibratedModel:
    def __init__(
        self,
        target: Dataset,
        sources: Sources,
        maps: list[ColumnMap],
        fit_intercept: bool,
        seed: int,
        n_jobs: int | None,
    ) -> None:
        self._target, self._whole = (
            target,
            AlignedModel(target, sources, maps, fit_intercept, seed, n_jobs),
        )
        self._alone = self._whole
        if self._whole.borrows:
            self._alone = AlignedModel(target, Sources(), [], fit_intercept, seed, n_jobs)
        scores = np.array([model.held_out_scores() for model in (self._whole, self._alone)])
        unit = 1 / scores[1].std() if scores[1].std() > 1e-3 else 0.0
        added = [(kept, spread * unit) for kept in (0, 0.5, 1) for spread in _SPREADS]
        factors = np.array([*((factor, 0) for factor in np.exp(_STRETCH * _STEPS)), *added])
        prior = np.append(
            (1 - _UNDERRATED) * softmax(-(_STEPS**2) / 2), [_UNDERRATED / len(added)] * len(added)
        )

        def level(eta: np.ndarray) -> float:
            return target.likelihood.intercept(target.y, eta) if fit_intercept else 0.0

        misfits = np.array([held_out_misfit(target, eta + level(eta)) for eta in factors @ scores])
        evidence = np.log(prior) - target.n / 2 * misfits
        self._factors = softmax(evidence) @ factors
        self._level = level(self._factors @ scores)
        # The marginal likelihood pays for the choice of factors, and 2/n for the intercept.
        self._misfit = 2 * (fit_intercept - np.logaddexp.reduce(evidence)) / target.n

    def trial(self) -> Trial:
        return self._whole.trial()._replace(misfit=self._misfit)

    def fit(self, only_mean: bool = False) -> Candidate:
        whole, (kept, added) = self._whole.fit(only_mean), self._factors
        parts = kept * whole.coef, added * self._alone.coef
        coef, X = parts[0] + parts[1], self._target.X
        spreads = [np.std(X @ part) for part in parts]
        return whole._replace(
            coef=coef,
            intercept=self._level - self._whole.centre @ parts[0] - self._alone.centre @ parts[1],
            draws=coef + max(kept, 1.0) * (whole.draws - whole.coef),
            contributions=whole.contributions * spreads[0] / (sum(spreads) or 1.0),
        )
