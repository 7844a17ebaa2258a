"""A model with one linear predictor. Estimators and saved models both predict through it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
from scipy import sparse

from cstl._core.families.family import Family
from cstl._core.families.registry import has_levels
from cstl._core.models.terms import Term, extended
from cstl._core.numerics.batches import batches
from cstl._messages import require
from cstl._types import Flags, Floats, Ints, Matrix

_FAR = 0.5  # of a column's range. Rows a little outside it are common, and need no warning.
_FEW_COLUMNS = 20
_MATERIAL = 0.25  # of the linear predictor's spread, from which a change in it matters
_FARTHEST_LOG = 15.0  # by which a trend's log rate may pass the largest one, and still be followed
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
    """How far a model extrapolates. A value beyond its column's limits counts as lying on them."""

    low: Floats
    high: Floats
    largest_eta: float = math.inf  # of the linear predictor, without the offset


class Prediction(NamedTuple):
    eta: Floats  # the linear predictor, with the offset
    std: Floats | None  # of a new response, noise included
    is_limited: Flags  # whether the model's limits have changed it by much
    eta_variance: Floats | None = None
    # Nothing shows whether a trend ends at the limits or goes on, so an interval holds both.
    readings: tuple["Prediction", ...] = ()

    def interval(self, family: Family, tails: Floats) -> Floats:
        """For each row, that of a new response, or of its risk if the response is a label."""

        def plain(reading: Prediction) -> Floats:
            assert reading.eta_variance is not None
            variance = None if reading.std is None else reading.std**2
            return family.interval(reading.eta, reading.eta_variance, variance, tails)

        return self.hull(plain)

    def hull(self, interval_of: Callable[["Prediction"], Floats]) -> Floats:
        ends = np.array([interval_of(reading) for reading in self.readings or [self]])
        return np.column_stack([ends[..., 0].min(axis=0), ends[..., 1].max(axis=0)])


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
        """The prediction within the limits. With `with_std`, also the one if the trend goes on."""
        uncertainty = self.uncertainty if with_std else None
        eta, variance, free_eta, free_variance = np.zeros((4, X.shape[0]))
        for rows, block in self._blocks(X, bool(self.limits or self.terms or uncertainty)):
            held = np.clip(block, self.limits.low, self.limits.high) if self.limits else block
            eta[rows], variance[rows] = self._linear(held, uncertainty)
            free_eta[rows], free_variance[rows] = eta[rows], variance[rows]
            if self.limits and (beyond := np.flatnonzero((held != block).any(axis=1))).size:
                straight = self._linear(block[beyond], uncertainty)
                free_eta[rows][beyond], free_variance[rows][beyond] = straight
        is_limited = np.zeros(eta.size, bool)
        if self.limits:
            eta = np.minimum(eta, self.limits.largest_eta)
            is_limited = np.abs(free_eta - eta) > _MATERIAL * self._eta_spread()
            free_eta = np.minimum(free_eta, self.limits.largest_eta + _FARTHEST_LOG)
        shift = 0.0 if offset is None else offset
        if not uncertainty:
            return Prediction(eta + shift, None, is_limited)

        def reading(eta: Floats, variance: Floats) -> Prediction:
            whole = self.family.predictive_variance(eta + shift, uncertainty.noise**2, variance)
            std = None if whole is None else np.sqrt(uncertainty.calibration * whole)
            return Prediction(eta + shift, std, is_limited, variance)

        held, free = reading(eta, variance), reading(free_eta, free_variance)
        if np.array_equal(eta, free_eta):
            return held
        std = held.std
        if held.std is not None and free.std is not None and self.family.has_dispersion:
            gap = self.family.mean(free.eta) - self.family.mean(held.eta)
            std = np.sqrt((held.std**2 + free.std**2 + gap**2) / 2)  # if both are equally likely
        return held._replace(std=std, readings=(held, free))

    def _linear(self, rows: Matrix, uncertainty: Uncertainty | None) -> tuple[Floats, Any]:
        """The linear predictor, and its variance."""
        rows = extended(rows, self.terms)
        return rows @ self.coef + self.intercept, uncertainty.eta_variance(
            rows
        ) if uncertainty else 0

    def _eta_spread(self) -> float:
        """About the standard deviation of the linear predictor, if a range spans four."""
        assert self.ranges is not None
        return float(np.linalg.norm(self.slopes * np.ptp(self.ranges, axis=0))) / 4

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
        """For each cell, whether it lies outside its column's range, or even far outside.

        Of n rows like the training rows, each column puts about two a little outside. So among many
        columns, only a cell counts that moves the prediction or lies very far out.
        """
        assert self.ranges is not None
        X = X.toarray() if sparse.issparse(X) else X
        low, high = self.ranges
        slack = _FAR * (high - low) * max(low.size / _FEW_COLUMNS, 1)
        if not is_far and low.size <= _FEW_COLUMNS:
            slack = np.zeros(low.size)
        elif not is_far:
            with np.errstate(divide="ignore", invalid="ignore"):
                slack = np.fmin(slack, _MATERIAL * self._eta_spread() / np.abs(self.slopes))
        if low.size > _FEW_COLUMNS:  # a rare level or word that the training rows lacked
            slack[low == high] = np.inf
        slack += 1e-9 * np.maximum(np.abs(low), np.abs(high))
        return (low - slack > X) | (high + slack < X)

    def _blocks(self, X: Matrix, is_dense: bool) -> Iterator[tuple[slice, Matrix]]:
        if not is_dense:
            yield slice(None), X
            return
        for rows in batches(X.shape[0], 1 + _BLOCK // self.coef.size):
            block = X[rows]
            yield rows, block.toarray() if sparse.issparse(block) else block
