"""The target's own dense fit to two classes, rescaled by how it predicts rows that are left out.

Separable rows say little about a coefficient's size. On wide data a dense fit can then rank new
rows well, while its probabilities stay near a half.
"""

import numpy as np
from scipy.special import softmax

from cstl._auto.candidate import Candidate, Fit, Problem, Validation
from cstl._auto.normal_prior import NormalPriorModel
from cstl._auto.weighing import held_out_likelihood
from cstl._types import Floats

_SPREADS = np.geomspace(
    0.5, 6, 8
)  # of the log odds, from a weak classifier's to a near-perfect one's


class RescaledModel(Candidate):
    def __init__(self, problem: Problem, alone: NormalPriorModel, has_no_source: bool) -> None:
        self._alone, target, scores = alone, problem.target, alone.held_out_scores()

        # It chooses its factor on the rows that validate it, and is a last resort beside sources.
        self.log_prior = -1.0 if has_no_source else -5.0

        def level(eta: Floats) -> float:
            return target.likelihood.intercept(target.y, eta) if problem.fit_intercept else 0.0

        factors = _SPREADS / scores.std() if scores.std() > 1e-3 else np.ones(1)
        etas = np.array([factor * scores + level(factor * scores) for factor in factors])
        self._factor = float(softmax(held_out_likelihood(target, etas)) @ factors)
        self._level = level(self._factor * scores)
        self._eta = self._factor * scores + self._level

    def validate(self) -> Validation:
        return Validation(self._eta, self._alone.validate().degrees)

    def fit(self, weight: float) -> Fit:
        own = self._alone.fit(weight)
        coef = self._factor * own.coef
        draws = coef + max(self._factor, 1.0) * (own.draws - own.coef)
        return own._replace(
            coef=coef, intercept=float(self._level - self._alone.centre @ coef), draws=draws
        )
