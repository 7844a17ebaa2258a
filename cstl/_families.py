"""The families of response. Each has its canonical link, so y − mean is its loss's gradient."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.special import expit, logit, xlogy

from cstl._compile import inner_loop
from cstl._types import Floats

_SUREST = 11.5  # a linear predictor beyond which a held-out miss costs no more, as in glmnet
_LARGEST_LOG = 300.0  # a mean whose square is still finite
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(11, -1, -1))


@dataclass(frozen=True)
class Family:
    """`variance` is also the loss's curvature. `code` stands for the family inside kernels."""

    name: str
    code: int
    bounds: tuple[float, float]  # of the response
    link: Callable[[Any], Any] = field(repr=False)
    mean: Callable[[Any], Any] = field(repr=False)
    variance: Callable[[Floats], Floats] = field(repr=False)  # of the linear predictor
    deviance: Callable[[Floats, Floats], Floats] = field(repr=False)  # of y and the predictor
    has_dispersion: bool = True
    least_dispersion: float = 0.0
    is_quadratic: bool = False  # then the loss is least squares, and the response can be rescaled
    has_classes: bool = False  # which folds must share out
    takes_exposure: bool = False
    ratio: str | None = None  # the name of exp(coefficient)
    values: str = "numbers"  # in words: what the response must hold...
    when_empty: str = ""  # ...and what it holds if it sits on a bound

    def held_out_deviance(self, y: Floats, eta: Floats) -> Floats:
        """Finite, so that one surely wrong prediction cannot decide a comparison alone."""
        low, high = [
            side * _SUREST if math.isfinite(b) else b
            for side, b in zip((-1, 1), self.bounds, strict=True)
        ]
        return np.minimum(self.deviance(y, np.clip(eta, low, high)), 1e100)

    def predictive_variance(self, eta: Floats, noise: float, doubt: Floats) -> Floats:
        """Of a new response, if `eta` has the variance `doubt`. A yes or no gains none of it."""
        slope = self.variance(eta)
        return slope * (noise**2 + self.has_dispersion * slope * doubt)

    def __reduce__(self) -> tuple[Any, ...]:
        return family_named, (self.name,)


def _exp(eta: Floats) -> Floats:
    return np.exp(np.minimum(eta, _LARGEST_LOG))


GAUSSIAN = Family(
    "gaussian",
    0,
    (-math.inf, math.inf),
    link=np.positive,
    mean=np.positive,
    variance=np.ones_like,
    deviance=lambda y, eta: (y - eta) ** 2,
    is_quadratic=True,
)
BINOMIAL = Family(
    "binomial",
    1,
    (0.0, 1.0),
    link=logit,
    mean=expit,
    variance=lambda eta: expit(eta) * expit(-eta),
    deviance=lambda y, eta: (
        2 * (np.logaddexp(0, eta) - y * eta + xlogy(y, y) + xlogy(1 - y, 1 - y))
    ),
    has_dispersion=False,
    has_classes=True,
    ratio="odds_ratio",
    values="0 and 1, or shares",
    when_empty="only one class",
)
POISSON = Family(
    "poisson",
    2,
    (0.0, math.inf),
    link=np.log,
    mean=_exp,
    variance=_exp,
    deviance=lambda y, eta: 2 * (_exp(eta) - y * eta + xlogy(y, y) - y),
    least_dispersion=1.0,
    takes_exposure=True,
    ratio="rate_ratio",
    values="counts, which are not negative",
    when_empty="only counts of zero",
)
FAMILIES = {family.name: family for family in (GAUSSIAN, BINOMIAL, POISSON)}


def family_named(name: Any, parameter: str = "family") -> Family:
    if not isinstance(name, str) or name not in FAMILIES:
        raise ValueError(f"{parameter} must be one of {', '.join(FAMILIES)}, but is {name!r}.")
    return FAMILIES[name]


@inner_loop
def fill_moments(code: int, values: Floats, variance: Floats) -> None:
    """Turn linear predictors into their means, in place."""
    if code == 0:
        for i in range(values.size):
            variance[i] = 1.0
        return
    powers, n_large = variance, 0
    for i in range(values.size):
        n_large += abs(values[i]) > 16
        powers[i] = _small_exp(values[i])
    for i in range(values.size if n_large else 0):
        if abs(values[i]) > 16:
            powers[i] = np.exp(min(values[i], _LARGEST_LOG))
    for i in range(values.size):
        rest = 1 / (1 + powers[i]) if code == 1 else 1.0
        values[i] = powers[i] * rest
        variance[i] = values[i] * rest


@inner_loop
def _small_exp(x: float) -> float:
    """For |x| ≤ 16, as (exp(x/64))⁶⁴ by its series. It runs on vector instructions, unlike exp."""
    x, total = x / 64, 0.0
    for coefficient in _EXP_SERIES:
        total = total * x + coefficient
    for _ in range(6):
        total *= total
    return total


@inner_loop
def cumulant(code: int, eta: float) -> float:
    """Half the deviance is this less y·eta, up to a constant."""
    if code == 0:
        return eta * eta / 2
    if code == 1:
        return max(eta, 0.0) + np.log1p(np.exp(-abs(eta)))
    return np.exp(min(eta, _LARGEST_LOG))
