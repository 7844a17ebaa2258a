"""The likelihood of ordered grades, at the thresholds that are best for a linear predictor."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from cstl._core.families.ordinal import Ordinal, logistic_density
from cstl._core.likelihoods.likelihood import Likelihood, ProfileLikelihood
from cstl._core.numerics.newton import newton
from cstl._types import Floats

_NEWTON_STEPS, _LONGEST_STEP = 100, 4.0


@dataclass(frozen=True, eq=False)
class CumulativeOdds(ProfileLikelihood):
    family: Ordinal

    def by_rows(self, y: Floats, eta: Floats) -> Likelihood:
        return Likelihood(self.fitted_family(y, eta), self.weight, self.offset)

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        return np.apply_along_axis(
            lambda row_eta: self.by_rows(y, row_eta).deviances(y, row_eta), -1, eta
        )

    def is_empty(self, y: Floats) -> bool:
        return not y.size or not np.ptp(y)

    def hessian_times(self, y: Floats, eta: Floats, columns: Floats, has_intercept: bool) -> Floats:
        """The thresholds move with η, which takes the second term off the curvature."""
        family, rows = self.fitted_family(y, eta), _Rows(self, y, eta)
        grades = y[:, None]
        low, high = (limit - self.shifted(eta) for limit in family.limits(y))
        cuts = np.arange(family.n_classes - 1)
        mixed = (grades == cuts + 1) * self.weighted(logistic_density(low))[:, None]
        mixed += (grades == cuts) * self.weighted(logistic_density(high))[:, None]
        moves = np.linalg.solve(rows.derivatives(family.thresholds)[1], mixed.T @ columns)
        return mixed.sum(axis=1, keepdims=True) * columns - mixed @ moves

    def fitted_family(self, y: Floats, eta: Floats) -> Ordinal:
        """The thresholds of greatest likelihood for this linear predictor, by Newton's method."""
        rows = _Rows(self, y, eta)

        def step(thresholds: Floats) -> tuple[Floats, bool]:
            score, hessian = rows.derivatives(thresholds)
            move = np.linalg.solve(hessian, score)
            size = np.abs(move).max()
            # No gap may lose more than half of its width, so the thresholds stay in order.
            shrinkage = np.max(-2 * np.diff(move) / np.diff(thresholds), initial=1.0)
            return thresholds + move / max(shrinkage, size / _LONGEST_STEP), bool(size < 1e-7)

        def is_worse(new: Floats, old: Floats) -> bool:
            return np.abs(new - old).max() > 0.5 and rows.loss(new) > rows.loss(old)

        shares = np.cumsum(rows.counts)[:-1] / rows.counts.sum()
        start = logit(shares) * np.sqrt(1 + rows.eta.var() * 3 / np.pi**2) + rows.eta.mean()
        return Ordinal(self.family.n_classes, newton(step, start, _NEWTON_STEPS, is_worse)[0])


class _Rows:
    """A grade that no row has gets half of an average row, so that it stays possible."""

    def __init__(self, likelihood: CumulativeOdds, y: Floats, eta: Floats) -> None:
        self.size = likelihood.family.n_classes
        eta = likelihood.shifted(eta)
        absent = np.flatnonzero(np.bincount(y.astype(int), minlength=self.size) == 0)
        self.grades = np.append(y.astype(int), absent)
        self.eta = np.append(eta, np.full(absent.size, eta.mean()))
        self.weight = np.append(likelihood.weights(y.size), np.full(absent.size, 0.5))
        self.counts = self._sums(np.ones(1))

    def loss(self, thresholds: Floats) -> float:
        return float(self.weight @ Ordinal(self.size, thresholds).deviance(self.grades, self.eta))

    def derivatives(self, thresholds: Floats) -> tuple[Floats, Floats]:
        """The score of the thresholds, and minus its derivative, which is tridiagonal."""
        ends = np.concatenate([[-np.inf], thresholds, [np.inf]])
        below = expit(ends[self.grades] - self.eta)
        above = expit(self.eta - ends[self.grades + 1])
        inverse = 1 / np.expm1(np.minimum(np.diff(ends), 300))
        push = self.counts * inverse
        bend = self.counts * inverse * (1 + inverse)
        score = (self._sums(above) + push)[:-1] - (self._sums(below) + push)[1:]
        diagonal = (self._sums(above * (1 - above)) + bend)[:-1]
        diagonal += (self._sums(below * (1 - below)) + bend)[1:] + 1e-10
        beside = np.diag(bend[1:-1], 1)
        return score, np.diag(diagonal) - beside - beside.T

    def _sums(self, values: Floats) -> Floats:
        return np.bincount(self.grades, self.weight * values, self.size).astype(float)
