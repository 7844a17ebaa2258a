"""A model with one linear predictor. Estimators and saved models both predict through it."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from cstl._core.batches import batches
from cstl._core.families.family import Family
from cstl._core.families.registry import has_levels
from cstl._core.terms import Term, extended
from cstl._messages import require
from cstl._types import Flags, Floats, Ints, Matrix

_FAR = 0.5  # of a column's range. Rows a little outside it are common, and need no warning.
_BLOCK = 2**20  # cells of the extended design at once


class CoefficientCovariance(Protocol):
    def variance_along(self, rows: Floats) -> Floats:
        """The posterior variance of rows · coef."""

    def as_root(self) -> "CovarianceRoot": ...


class CovarianceRoot(NamedTuple):
    """The coefficients of these `columns` have the covariance rootᵀ · root. The others are sure."""

    columns: Ints
    root: Floats

    def variance_along(self, rows: Floats) -> Floats:
        along = rows[:, self.columns] @ self.root.T
        return np.vecdot(along, along)

    def as_root(self) -> "CovarianceRoot":
        return self


class Uncertainty(NamedTuple):
    covariance: CoefficientCovariance
    centre: Floats  # the row at which the intercept is independent of the coefficients
    level_variance: float  # of the linear predictor there
    noise: float  # the root of the dispersion
    calibration: float = 1.0  # multiplies the predictive variance

    def eta_variance(self, rows: Floats) -> Floats:
        return self.covariance.variance_along(rows - self.centre) + self.level_variance


class Limits(NamedTuple):
    """How far a model extrapolates. A column beyond its limits counts as lying on them."""

    low: Floats
    high: Floats
    largest_eta: float = math.inf  # of the linear predictor, without the offset


class Prediction(NamedTuple):
    eta: Floats  # the linear predictor, with the offset
    std: Floats | None  # of a new response, noise included
    is_limited: Flags  # whether the row reached one of the model's limits
    eta_variance: Floats | None = None

    def interval(self, family: Family, tails: Floats) -> Floats:
        """For each row, that of a new response, or of its risk if the response is a label."""
        assert self.eta_variance is not None
        variance = None if self.std is None else self.std**2
        return family.interval(self.eta, self.eta_variance, variance, tails)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """link(E y) = offset + intercept + coef · (the columns, then the terms' remainders)."""

    family: Family
    intercept: float
    coef: Floats
    terms: Sequence[Term] = ()
    uncertainty: Uncertainty | None = None
    limits: Limits | None = None
    # The lowest and the highest value of each column in the rows that it was fitted to.
    ranges: Floats | None = None
    details: Mapping[str, Any] = field(default_factory=dict)  # an estimator shows x as x_
    held_out: Floats | None = None  # each target row's linear predictor, by a fit without it

    def __post_init__(self) -> None:
        noise = self.uncertainty.noise if self.uncertainty else 0.0
        require(
            np.isfinite(self.coef).all() and math.isfinite(self.intercept + noise),
            "The fit is not finite. Check the data for extreme values, or rescale them.",
        )

    @property
    def slopes(self) -> Floats:
        """The coefficients of the columns."""
        return self.coef[: self.coef.size - sum(term.level.size for term in self.terms)]

    def predict(
        self, X: Matrix, offset: Floats | None = None, with_std: bool = False
    ) -> Prediction:
        eta, variance = np.empty((2, X.shape[0]))
        is_limited, uncertainty = np.zeros(eta.size, bool), self.uncertainty if with_std else None
        for rows, block in self._blocks(X, bool(self.limits or self.terms or uncertainty)):
            if self.limits:
                given, block = block, np.clip(block, self.limits.low, self.limits.high)
                is_limited[rows] = (block != given) @ (self.slopes != 0)
            block = extended(block, self.terms)
            eta[rows] = block @ self.coef + self.intercept
            if uncertainty:
                variance[rows] = uncertainty.eta_variance(block)
        if self.limits:
            is_limited |= eta > self.limits.largest_eta
            eta = np.minimum(eta, self.limits.largest_eta)
        eta = eta if offset is None else eta + offset
        if not uncertainty:
            return Prediction(eta, None, is_limited)
        whole = self.family.predictive_variance(eta, uncertainty.noise**2, variance)
        std = None if whole is None else np.sqrt(uncertainty.calibration * whole)
        return Prediction(eta, std, is_limited, variance)

    def with_intervals(self) -> "FittedModel":
        return self

    def interval(self, level: float) -> Floats | None:
        return None

    def for_prediction(self, ranges: Floats) -> "FittedModel":
        uncertainty = None if has_levels(self.family) else self.uncertainty
        if uncertainty:
            uncertainty = uncertainty._replace(covariance=uncertainty.covariance.as_root())
        parts = self.family, self.intercept, self.coef, self.terms, uncertainty, self.limits
        return FittedModel(*parts, ranges if self.ranges is None else self.ranges)

    def is_outside(self, X: Matrix, is_far: bool = False) -> Flags:
        """For each cell, whether it lies outside its column's range, or even far outside."""
        assert self.ranges is not None
        X, (low, high) = X.toarray() if sparse.issparse(X) else X, self.ranges
        slack = is_far * _FAR * (high - low) + 1e-9 * np.maximum(np.abs(low), np.abs(high))
        return (low - slack > X) | (high + slack < X)

    def _blocks(self, X: Matrix, is_dense: bool) -> Iterator[tuple[slice, Matrix]]:
        if not is_dense:
            yield slice(None), X
            return
        for rows in batches(X.shape[0], 1 + _BLOCK // self.coef.size):
            block = X[rows]
            yield rows, block.toarray() if sparse.issparse(block) else block
