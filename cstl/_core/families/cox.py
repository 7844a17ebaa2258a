"""Survival: the hazard at time t is h₀(t) · exp(η), and y says whether the event was seen.

Given the cumulative baseline hazard H₀ at its own time, a row has Poisson's likelihood with the
offset log H₀. The formulas here are those. `PartialLikelihood` works out H₀.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import ndtri

from cstl._core.families.family import LARGEST_LOG, Family
from cstl._types import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Cox(Family):
    """Once fitted, it holds H₀ and the variance of log H₀ from each of the event `times` on."""

    times: Floats = field(default_factory=lambda: np.empty(0))
    hazard: Floats = field(default_factory=lambda: np.empty(0))
    log_variance: Floats = field(default_factory=lambda: np.empty(0))
    last_time: float = np.inf  # of follow-up

    name = "cox"
    bounds = (0.0, np.inf)
    values = "times that are not negative"
    when_empty = "no events"
    ratio = "hazard_ratio"
    has_dispersion = False
    has_classes = True
    has_baseline = True
    kernel_code = 6

    def link(self, mean: Any) -> Any:
        return +mean

    def mean(self, eta: Any) -> Any:
        """The prediction is the log relative hazard."""
        return +eta

    def deviance(self, y: Floats, eta: Floats) -> Floats:
        return 2 * (self.curvature(eta) - y * eta - y)

    def score(self, y: Floats, eta: Floats) -> Floats:
        return y - self.curvature(eta)

    def curvature(self, eta: Floats) -> Floats:
        return np.exp(np.minimum(eta, LARGEST_LOG))

    def risk(self, eta: Floats, times: Floats) -> Floats:
        """P(event by t) = 1 − exp(−H₀(t) exp η), with a column for each time."""
        return -np.expm1(-np.outer(self.curvature(eta), self._at(self.hazard, times)))

    def risk_interval(
        self, eta: Floats, eta_variance: Floats, time: float, tails: Floats
    ) -> Floats:
        """It is symmetric in log H₀(t) + η, whose two parts are nearly independent."""
        error = np.sqrt(eta_variance + self._at(self.log_variance, time))
        return self.risk(eta[:, None] + np.outer(error, ndtri(tails)), np.array([time])).reshape(
            eta.size, -1
        )

    def known(self, risks: Floats, times: Any) -> Floats:
        """The risks at these times, with NaN beyond the follow-up."""
        return np.where(times > self.last_time, np.nan, risks)

    def beyond_follow_up(self, times: Floats) -> str | None:
        if times.max() <= self.last_time:
            return None
        return (
            f"The time {times.max():g} lies beyond the target's follow-up, which ends at "
            f"{self.last_time:g}. Nothing shows the hazard after that, so no risk is given."
        )

    def _at(self, steps: Floats, times: Any) -> Floats:
        return np.append(0.0, steps)[np.searchsorted(self.times, times, "right")]
