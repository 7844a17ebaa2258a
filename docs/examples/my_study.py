"""A setting and a method of one's own."""

from dataclasses import dataclass

import numpy as np
from numpy.random import Generator
from sklearn.linear_model import Ridge

from sims import Draw, Estimate, Method
from sims.settings import Linear


@dataclass(kw_only=True)
class ScaledSource(Linear):
    """The source's coefficients are the target's, times `scale`."""

    scale: float
    d: int

    def coefficients(self, rng: Generator) -> tuple[np.ndarray, np.ndarray]:
        beta = np.zeros(self.d)
        beta[:5] = rng.uniform(1, 2, 5)
        return beta, self.scale * beta


@dataclass
class TowardsSource(Method):
    """Ridge regression that shrinks towards the source's coefficients, not towards zero."""

    alpha: float

    def fit(self, draw: Draw, seed: int) -> Estimate:
        X, y = draw.target
        start = Ridge(self.alpha).fit(*draw.source).coef_
        rest = Ridge(self.alpha).fit(X, y - X @ start)
        return Estimate(coef=start + rest.coef_, intercept=rest.intercept_)
