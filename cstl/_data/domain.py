"""One domain's data, centred and scaled without copying the design matrix."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from cstl._data.columns import column_spread, gather
from cstl._types import Floats, Ints


@dataclass(frozen=True)
class Domain:
    """The regression of (y − y_offset) / y_unit on (X − x_offset) · x_factor."""

    X: Floats
    y: Floats
    x_offset: Floats
    y_offset: float
    x_factor: Floats
    y_unit: float = 1.0

    @classmethod
    def as_given(cls, X: Floats, y: Floats) -> Self:
        return cls(X, y, np.zeros(X.shape[1]), 0.0, np.ones(X.shape[1]))

    @classmethod
    def absent(cls) -> Self:
        """A source with no features, which leaves the target to itself."""
        return cls.as_given(np.zeros((1, 0)), np.zeros(1))

    @property
    def n(self) -> int:
        return self.X.shape[0]

    @property
    def d(self) -> int:
        return self.X.shape[1]

    @cached_property
    def response(self) -> Floats:
        return (self.y - self.y_offset) / self.y_unit

    @cached_property
    def spread(self) -> Floats:
        """Each scaled column's root mean square."""
        return column_spread(self.X, self.x_offset) * self.x_factor

    def centred(self) -> Self:
        y_offset = self.y[0] if np.ptp(self.y) == 0 else self.y.mean()
        return replace(self, x_offset=self.X.mean(axis=0), y_offset=float(y_offset))

    def columns(self, index: Ints, rows: Ints | None = None) -> Floats:
        rows = np.arange(self.n) if rows is None else rows
        return gather(self.X, rows, index, self.x_offset, self.x_factor)

    def correlate(self, residual: Floats) -> Floats:
        """The transposed design matrix times a vector."""
        return (residual @ self.X - residual.sum() * self.x_offset) * self.x_factor

    def to_data_units(self, coef: Floats) -> Floats:
        return coef * self.x_factor * self.y_unit

    def from_data_units(self, coef: Floats) -> Floats:
        scale = self.x_factor * self.y_unit
        return np.divide(coef, scale, out=np.zeros_like(coef), where=scale > 0)

    def intercept(self, coef_in_data_units: Floats) -> float:
        return float(self.y_offset - self.x_offset @ coef_in_data_units)


def comparable_domains(
    samples: list[tuple[Floats, Floats]], *, fit_intercept: bool, standardize: bool
) -> list[Domain]:
    """Put the target (first) and the source on the scale on which coefficients are compared.

    Without `standardize`, both designs are divided by one constant, the median spread of the
    target's columns. That keeps equal coefficients equal and removes the unit of X.
    """
    domains = [Domain.as_given(X, y) for X, y in samples]
    if fit_intercept:
        domains = [domain.centred() for domain in domains]
    spreads = [domain.spread for domain in domains]
    common = np.median(spreads[0][spreads[0] > 0]) if spreads[0].any() else 1.0
    scaled = []
    for domain, spread in zip(domains, spreads, strict=True):
        unit = spread if standardize else np.full(domain.d, common)
        factor = np.divide(1.0, unit, out=np.zeros(domain.d), where=spread > 0)
        y_unit = float(np.sqrt(np.mean(domain.response**2))) if standardize else 1.0
        scaled.append(replace(domain, x_factor=factor, y_unit=y_unit or 1.0))
    return scaled
