"""The aligned model's prior: β ~ N(c·m, σ² Σ τ_k F_k F_kᵀ), with a fixed sample of (c, τ).

Each F_k is one way in which the target may differ from the sources' coefficients m.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from cstl._aligned.summary import Summary
from cstl._data.domain import Domain, reciprocal
from cstl._types import Floats, Ints

_DRAWS = 256
_ABSENT = 0.3  # the probability that a τ is zero
_SMALLEST = 0.01
_NOISES_IN_RESPONSE = 2.0  # its variance over the noise's, for a middling R²
_NEAR_ONE = 0.6  # the probability that c is near 1 and not near 0


class Factor(ABC):
    @abstractmethod
    def project(self, rows: Floats) -> Floats:
        """rows · F"""

    def expand(self, rows: Floats) -> Floats:
        """rows · Fᵀ. Most factors are symmetric."""
        return self.project(rows)

    def times_kernel(self, rows: Floats) -> Floats:
        """rows · F Fᵀ"""
        return self.expand(self.project(rows))


@dataclass(frozen=True)
class Independent(Factor):
    """Each coefficient deviates by itself, in proportion to `scale`."""

    scale: Floats

    def project(self, rows: Floats) -> Floats:
        return rows * self.scale


@dataclass(frozen=True)
class Along(Factor):
    """The coefficients deviate together, along each row of `vectors`."""

    vectors: Floats

    def project(self, rows: Floats) -> Floats:
        return rows @ self.vectors.T

    def expand(self, rows: Floats) -> Floats:
        return rows @ self.vectors


@dataclass(frozen=True)
class Undetermined(Factor):
    """They deviate where the sources leave them open: the pooled ridge's posterior."""

    shared: Ints
    directions: Floats
    learnt: Floats

    def project(self, rows: Floats) -> Floats:
        return self._without(rows, 1 - np.sqrt(1 - self.learnt))

    def times_kernel(self, rows: Floats) -> Floats:
        return self._without(rows, self.learnt)

    def _without(self, rows: Floats, shares: Floats) -> Floats:
        rest = rows.copy()
        rest[:, self.shared] -= rows[:, self.shared] @ self.directions * shares @ self.directions.T
        return rest


class Prior(NamedTuple):
    """On columns multiplied by `x_factor`, and a standardised response."""

    x_factor: Floats
    mean: Floats  # m
    source_coefs: Floats  # a row for each source
    factors: list[Factor]
    scales: Floats  # τ: a row for each draw. Most are shares of the noise variance...
    centres: Floats  # the mean of c in each draw
    log_weights: Floats
    n_absolute: int = 1  # ...but so many last ones multiply their kernels as they are


def make_prior(target: Domain, summary: Summary | None) -> Prior:
    """`target` is in its own units."""
    if summary is None:
        nothing = np.zeros(target.d)
        factors: list[Factor] = [Independent(nothing + 1), Along(nothing[None])]
        # Here τ is the whole signal, which may well be large, and not a deviation from the sources.
        scales, centres, log_weights = _draws()
        draws = scales, centres, log_weights / 4
        return Prior(reciprocal(target.spread), nothing, np.empty((0, target.d)), factors, *draws)

    shared, spread = summary.shared, target.spread.copy()
    squares = target.n * spread[shared] ** 2 + summary.rows * summary.spread**2
    spread[shared] = np.sqrt(squares / (target.n + summary.rows))

    def placed(coefs: Floats) -> Floats:
        full = np.zeros((*coefs.shape[:-1], target.d))
        full[..., shared] = coefs * spread[shared]
        return full

    ridge, lasso, lassos = placed(summary.ridge), placed(summary.lasso), placed(summary.lassos)
    trust, doubt = np.zeros((2, target.d))
    trust[shared], doubt[shared] = summary.trust, summary.doubt
    mean, each = (ridge + lasso) / 2, (placed(summary.ridges) + lassos) / 2
    count = max(np.count_nonzero(each.any(axis=1)), 1)
    # Each with its largest τ.
    kinds: list[tuple[Factor, float]] = [
        (Undetermined(shared, summary.directions, summary.learnt), 1e3),
        (Independent(np.sqrt(lasso**2 + np.sum(lassos**2, axis=0) / count)), 1e3),
        (Independent(np.sqrt(mean**2 + np.sum(each**2, axis=0) / count)), 1e2),
        (Along(each), 1e2),
        (Along((ridge - lasso)[None]), 1e2),
    ]
    factors = [Independent(np.ones(target.d)), *(factor for factor, _ in kinds)]
    scales, centres, log_weights = _draws(*(top for _, top in kinds))
    absolute: list[Factor] = [Along((trust * mean)[None])]
    if doubt.any():
        absolute.append(Independent(np.sqrt(doubt) * mean))
        scales = np.column_stack([scales, _NOISES_IN_RESPONSE * centres])
    return Prior(
        reciprocal(spread),
        trust * mean,
        each,
        factors + absolute,
        scales,
        centres,
        log_weights,
        len(absolute),
    )


@cache
def _draws(*largest: float) -> tuple[Floats, Floats, Floats]:
    """A few dozen rows cannot choose τ, so it is averaged over an even spread of values."""
    from scipy.stats import qmc

    tops = np.array([1e4, *largest])
    points = qmc.Sobol(tops.size + 1, scramble=False).random(_DRAWS) + 0.5 / _DRAWS
    level = (points[:, :-1] - _ABSENT) / (1 - _ABSENT)
    scales = np.where(level < 0, 0.0, _SMALLEST * (tops / _SMALLEST) ** level)
    chance = points[:, -1]
    is_near = chance < _NEAR_ONE
    variance = _SMALLEST * np.where(
        is_near, 30 ** (chance / _NEAR_ONE), 100 ** ((chance - _NEAR_ONE) / (1 - _NEAR_ONE))
    )
    # Several deviations at once add up to more than real domains show, so large sums count less.
    log_weights = -2 * np.log1p(scales.sum(axis=1) / 2)
    return np.column_stack([scales, variance]), is_near.astype(float), log_weights
