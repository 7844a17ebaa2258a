"""One domain's data, centred and scaled without copying the design matrix."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from cstl._core.data.dataset import Dataset
from cstl._core.likelihoods.likelihood import PLAIN, Likelihood
from cstl._core.numerics.columns import column_spread, gather
from cstl._types import Floats, Ints, Matrix


@dataclass(frozen=True)
class Domain:
    """The regression of (y − y_offset) / y_unit on (X − x_offset) · x_factor.

    Weighted least squares appear as plain ones, with each row multiplied by its weight's root.
    In other families the response stays as it is, and the rows are not multiplied.
    """

    X: Matrix
    y: Floats
    x_offset: Floats
    y_offset: float
    x_factor: Floats
    y_unit: float = 1.0
    stands_for: int | None = None  # the rows of the data, if X is only a summary of them
    likelihood: Likelihood = PLAIN
    has_intercept: bool = False

    @classmethod
    def as_given(cls, X: Matrix, y: Floats, likelihood: Likelihood = PLAIN) -> Self:
        return cls(X, y, np.zeros(X.shape[1]), 0.0, np.ones(X.shape[1]), likelihood=likelihood)

    @property
    def n(self) -> int:
        return self.stands_for or self.X.shape[0]

    @property
    def d(self) -> int:
        return self.X.shape[1]

    @cached_property
    def root_weight(self) -> Floats | None:
        weight = self.likelihood.weight
        return np.sqrt(weight) if weight is not None and self.likelihood.is_quadratic else None

    @cached_property
    def response(self) -> Floats:
        return self.whitened((self.y - self.y_offset) / self.y_unit)

    @cached_property
    def spread(self) -> Floats:
        """Each scaled column's root mean square."""
        return column_spread(self.X, self.x_offset, self.n, self.likelihood.weight) * self.x_factor

    @cached_property
    def sum_of_squares(self) -> float:
        return float(self.response @ self.response)

    @property
    def y_spread(self) -> float:
        return math.sqrt(self.sum_of_squares / self.n)

    def rescaled(self, x_factor: Floats, y_unit: float) -> Self:
        """A domain that is in its own units, in others. This takes no pass over X."""
        scaled = replace(self, x_factor=x_factor, y_unit=y_unit)
        vars(scaled)["spread"] = self.spread * x_factor
        return scaled

    def centred(self) -> Self:
        weight, y = self.likelihood.weight, self.y
        x_offset = self.X.mean(axis=0) if weight is None else weight @ self.X / weight.sum()
        y_offset = float(y[0] if np.ptp(y) == 0 else np.average(y, weights=weight))
        y_offset *= self.likelihood.is_quadratic
        return replace(self, x_offset=x_offset, y_offset=y_offset, has_intercept=True)

    def whitened(self, values: Floats, rows: Ints | slice = slice(None)) -> Floats:
        return values if self.root_weight is None else (values.T * self.root_weight[rows]).T

    def columns(self, index: Ints, rows: Ints | None = None) -> Floats:
        rows = np.arange(self.X.shape[0]) if rows is None else rows
        return self.whitened(gather(self.X, rows, index, self.x_offset, self.x_factor), rows)

    def correlate(self, residual: Floats) -> Floats:
        """The transposed design matrix times a vector."""
        residual = self.whitened(residual)
        return (residual @ self.X - residual.sum() * self.x_offset) * self.x_factor

    def to_data_units(self, coef: Floats) -> Floats:
        return coef * self.x_factor * self.y_unit

    def from_data_units(self, coef: Floats) -> Floats:
        scale = self.x_factor * self.y_unit
        return np.divide(coef, scale, out=np.zeros_like(coef), where=scale > 0)

    def intercept(self, coef_in_data_units: Floats) -> float:
        if self.has_intercept and not self.likelihood.is_quadratic:
            return self.likelihood.intercept(self.y, self.X @ coef_in_data_units)
        return float(self.y_offset - self.x_offset @ coef_in_data_units)


def own_units(data: Dataset, fit_intercept: bool) -> Domain:
    def describe() -> Domain:
        domain = Domain.as_given(data.X, data.y, data.likelihood)
        return domain.centred() if fit_intercept else domain

    return data.remembered(("own units", fit_intercept), describe)


def centred(data: Dataset, fit_intercept: bool) -> Dataset:
    """For least squares, pooling such copies gives each domain an intercept of its own."""
    if not fit_intercept:
        return data
    domain = own_units(data, fit_intercept)
    X = (data.X - domain.x_offset) * (domain.spread > 0)
    return replace(data, X=X, y=data.y - domain.y_offset)


def standardised(domain: Domain) -> Domain:
    """A domain in its own units, rescaled so that its response and columns have unit spread."""
    y_unit = domain.y_spread if domain.likelihood.is_quadratic else 1.0
    return domain.rescaled(reciprocal(domain.spread), y_unit or 1.0)


def comparable_domains(
    datasets: list[Dataset], *, fit_intercept: bool, standardize: bool
) -> list[Domain]:
    """Put the target (first) and the sources on the scale on which coefficients are compared.

    Without `standardize`, all designs are divided by one constant, the median spread of the
    target's columns. That keeps equal coefficients equal and removes the unit of X.
    """
    domains = [own_units(data, fit_intercept) for data in datasets]
    if standardize:
        return list(map(standardised, domains))
    spread = domains[0].spread
    common = np.median(spread[spread > 0]) if spread.any() else 1.0
    return [domain.rescaled((domain.spread > 0) / common, 1.0) for domain in domains]


def reciprocal(spread: Floats) -> Floats:
    """Zero for a constant column, which then takes no part."""
    return np.divide(1.0, spread, out=np.zeros_like(spread), where=spread != 0)


def per_source(values: NDArray[Any], domains: list[Domain]) -> list[NDArray[Any]]:
    """Split the sources' values, given end to end. `domains` starts with the target."""
    ends = np.cumsum([domain.d for domain in domains[1:]], dtype=int)
    return [values[end - domain.d : end] for domain, end in zip(domains[1:], ends, strict=True)]
