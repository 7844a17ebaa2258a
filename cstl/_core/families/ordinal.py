"""Ordered grades 0, 1, ...: P(y ≤ k) = σ(c_k − η), with the logistic function σ.

This is the model of cumulative, or proportional, odds. A row of grade k lies between the thresholds
l = c_{k−1} and u = c_k, and has the probability σ(η − l) · σ(u − η) · (1 − exp(l − u)).
`CumulativeOdds` works out the thresholds.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit, log_expit

from cstl._core.families.family import Family
from cstl._types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Ordinal(Family):
    n_classes: int = 0
    thresholds: Floats = field(default_factory=lambda: np.empty(0))

    name = "ordinal"
    when_empty = "only one grade"
    ratio = "odds_ratio"
    has_dispersion = False
    has_classes = True
    has_baseline = True
    kernel_code = 5

    def link(self, mean: Any) -> Any:
        return 0 * mean  # the thresholds already give each grade its share

    def mean(self, eta: Any) -> Any:
        return np.exp(-self.deviance(np.arange(self.n_classes), eta[..., None]) / 2)

    def deviance(self, y: Any, eta: Floats) -> Floats:
        low, high = self.limits(y)
        return -2 * (log_expit(eta - low) + log_expit(high - eta) + np.log(-np.expm1(low - high)))

    def score(self, y: Floats, eta: Floats) -> Floats:
        low, high = self.limits(y)
        return expit(low - eta) - expit(eta - high)

    def curvature(self, eta: Floats) -> Floats:
        """(1 − Σ_k P(y = k)³) / 3"""
        shares = np.diff(expit(self.thresholds - eta[..., None]), prepend=0.0, append=1.0)
        return (1 - np.vecdot(shares * shares, shares)) / 3

    def observed_curvature(self, y: Floats, eta: Floats) -> Floats:
        low, high = self.limits(y)
        return logistic_density(low - eta) + logistic_density(high - eta)

    def kernel_responses(self, y: Floats) -> Floats:
        low, high = self.limits(y)
        return np.exp([low, -high])

    def limits(self, y: Any) -> tuple[Floats, Floats]:
        """The thresholds below and above each row's grade."""
        ends = np.r_[-np.inf, self.thresholds, np.inf]
        grades = y.astype(int)
        return ends[grades], ends[grades + 1]


def logistic_density(x: Floats) -> Floats:
    return expit(x) * expit(-x)
