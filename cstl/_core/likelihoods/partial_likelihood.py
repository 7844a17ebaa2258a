"""Cox's partial likelihood, with Efron's rule for tied times.

Let r_i = w_i exp(η_i) for a row of weight w_i. At a time with d events, let R be the sum of r over
the rows still at risk, D the sum over those d rows, and w̄ their mean weight. The log likelihood is

    Σ_events w_i η_i − Σ_times w̄ Σ_{k=0}^{d−1} log S_k,      S_k = R − (k / d) D

The last axis of each array is the rows. Any other axes stand for several fits or sets of weights.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.optimize import minimize_scalar

from cstl._core.families.cox import Cox
from cstl._core.likelihoods.likelihood import Likelihood, ProfileLikelihood
from cstl._types import Floats, Ints

_TINY = 1e-300


@dataclass(frozen=True, eq=False)
class PartialLikelihood(ProfileLikelihood):
    time: Floats = field(kw_only=True)
    by_row = Likelihood.by_row | {"time": np.nan}

    @cached_property
    def runs(self) -> "Runs":
        return Runs(self.time)

    def by_rows(self, y: Floats, eta: Floats) -> Likelihood:
        log_hazard = _RiskSums(self, y, eta).log_hazard()
        return Likelihood(self.family, self.weight, self.shifted(log_hazard))

    def deviances(self, y: Floats, eta: Floats) -> Floats:
        """Each row's deviance.

        They sum to −2 log likelihood. Each has its martingale residual, which sum to zero.
        """
        sums, shifted = _RiskSums(self, y, eta), self.shifted(eta)
        expected = self.family.curvature(shifted + sums.log_hazard())
        return 2 * self.weighted(expected - y + y * (sums.log_totals() - shifted))

    def stretched(self, y: Floats, eta: Floats) -> Floats:
        """η times the most likely factor between 1 and 2.

        A baseline hazard that is estimated beside too small a fit is too flat, and keeps the next
        fit small. Fitting the two in turn would therefore take very many rounds.
        """
        best = minimize_scalar(
            lambda factor: self.deviances(y, factor * eta).sum(),
            bounds=(1, 2),
            options={"xatol": 0.01},
        )
        return best.x * eta

    def hessian_times(self, y: Floats, eta: Floats, columns: Floats, has_intercept: bool) -> Floats:
        sums = _RiskSums(self, y, eta)
        values = (columns - columns.mean(axis=0)).T
        return (sums.products(np.ones(y.size)) * values - sums.products(values)).T

    def fold_deviances(self, y: Floats, etas: Floats, held_out: Floats) -> Floats:
        """What each fold adds to the deviance of the other rows (Verweij and van Houwelingen).

        The partial likelihood of a fold's few rows alone would be far noisier.
        """
        weight = self.weights(y.size)
        whole, rest = (
            _RiskSums(self, y, etas, row_weight).loss()
            for row_weight in (weight, (weight - held_out)[:, None])
        )
        return 2 * (whole - rest)

    def weighted_scores(self, y: Floats, etas: Floats, weights: Floats) -> Floats:
        return weights * y - _RiskSums(self, y, etas, weights).products(np.ones(y.size))

    def rough_eta(self, y: Floats) -> Floats:
        """The martingale residuals of the empty model."""
        return self.scores(y, np.zeros(y.size))

    def fitted_family(self, y: Floats, eta: Floats) -> Cox:
        """With Efron's form of Breslow's estimate of the hazard, as in R's survival."""
        sums, order = _RiskSums(self, y, eta), self.runs.order
        steps = sums.event_weight / sums.totals
        hazard, variance = (
            np.cumsum(increments[::-1]) for increments in (steps, steps / sums.totals)
        )
        time = self.time[order][::-1]
        last = np.searchsorted(time, times := np.unique(self.time[y > 0]), "right") - 1
        hazard, variance = hazard[last], variance[last]
        return Cox(times, hazard * np.exp(-sums.shift), variance / hazard**2, float(time[-1]))


class Runs:
    """The rows from the latest time to the earliest, and the runs of equal times among them."""

    def __init__(self, time: Floats) -> None:
        self.order: Ints = np.argsort(-time, kind="stable")
        self.inverse = np.argsort(self.order)
        is_first = np.append(True, np.diff(time[self.order]) != 0)
        self.starts = np.flatnonzero(is_first)
        self.of_row = np.cumsum(is_first) - 1
        self.ends = np.append(self.starts[1:], time.size)

    def within(self, values: Floats) -> Floats:
        """For each row, the sum over its own run."""
        if self.starts.size == self.order.size:
            return values
        return np.add.reduceat(values, self.starts, axis=-1)[..., self.of_row]

    def at_risk(self, values: Floats) -> Floats:
        """For each row, the sum over its own time and all later ones."""
        return np.cumsum(values, axis=-1)[..., self.ends[self.of_row] - 1]

    def so_far(self, values: Floats) -> Floats:
        """For each row, the sum over its own time and all earlier ones."""
        return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1][..., self.starts[self.of_row]]


class _RiskSums:
    """Each event takes one S_k of its time. Attributes have the rows in the order of the runs."""

    def __init__(
        self, likelihood: PartialLikelihood, y: Floats, eta: Floats, weight: Floats | None = None
    ) -> None:
        self.runs = runs = likelihood.runs
        weight = (likelihood.weights(y.size) if weight is None else weight)[..., runs.order]
        eta = likelihood.shifted(eta)[..., runs.order]
        self.shift = eta.max(axis=-1, keepdims=True)  # so that exp cannot overflow
        self.eta = np.maximum(eta - self.shift, -600.0)
        self.risk = weight * np.exp(self.eta)
        self.deaths = weight * y[runs.order]
        self.dies = (self.deaths > 0).astype(float)
        self.count = np.maximum(runs.within(self.dies), 1.0)
        earlier = np.cumsum(self.dies, axis=-1) - self.dies
        self.fraction = self.dies * (earlier - earlier[..., runs.starts[runs.of_row]]) / self.count
        self.event_weight = self.dies * runs.within(self.deaths) / self.count
        self.totals = np.maximum(self._totals(self.risk), _TINY)

    def loss(self) -> Floats:
        return np.sum(self.event_weight * np.log(self.totals) - self.deaths * self.eta, axis=-1)

    def log_totals(self) -> Floats:
        """For an event, the mean of log S_k at its time."""
        means = self.runs.within(self.dies * np.log(self.totals)) / self.count
        return (means + self.shift)[..., self.runs.inverse]

    def log_hazard(self) -> Floats:
        """Of the cumulative baseline hazard to which each row was exposed."""
        hazard = self._accumulated(self.event_weight / self.totals)
        return (np.log(np.maximum(hazard, _TINY)) - self.shift)[..., self.runs.inverse]

    def products(self, values: Floats) -> Floats:
        """For each row: Σ over the events of (its share of S_k) · (the mean value in S_k)."""
        means = self._totals(self.risk * values[..., self.runs.order]) / self.totals
        cross_terms = self.risk * self._accumulated(self.event_weight * means / self.totals)
        return cross_terms[..., self.runs.inverse]

    def _totals(self, values: Floats) -> Floats:
        return self.runs.at_risk(values) - self.fraction * self.runs.within(self.dies * values)

    def _accumulated(self, steps: Floats) -> Floats:
        return self.runs.so_far(steps) - self.dies * self.runs.within(self.fraction * steps)
